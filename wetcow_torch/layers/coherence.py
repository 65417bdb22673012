"""How strongly a layer's modes ring, and how they move together."""

import torch
from torch import Tensor, nn

from wetcow_torch import _checks
from wetcow_torch.layers import inputs


class ModeCoherence(nn.Module):
    """Pool a layer's output over time into its modes' log power and their coherence. It has no parameters.

    The modes are taken in groups of neighbours. A group gives each mode's ``log mean |z|²``, and for each
    pair the real and the imaginary part of ``mean z_i·conj(z_j)`` over the root of their powers. The
    imaginary part shows which of the two leads.

    >>> import torch
    >>> from wetcow_torch import ModeCoherence, WetcowLayer
    >>> layer, pooling = WetcowLayer(3, 16, batch_first=True), ModeCoherence(16, group_size=4)
    >>> output, _ = layer(torch.randn(5, 100, 3))
    >>> pooling(output, lengths=torch.tensor([100, 80, 60, 40, 20])).shape, pooling.out_features
    (torch.Size([5, 32]), 32)

    Args:
        hidden_size: the layer's. For a bidirectional one, pool each half of its output.
        group_size: modes in a group. It must divide their number, which is the default. 1 gives the powers
            alone.
        eps: added to each power.
    """

    def __init__(self, hidden_size: int, group_size: int | None = None, eps: float = 1e-6) -> None:
        super().__init__()
        modes, odd = divmod(_checks.count("hidden_size", hidden_size), 2)
        self.group_size = modes if group_size is None else _checks.count("group_size", group_size)
        if odd or modes % self.group_size:
            raise ValueError(
                f"hidden_size must be twice a multiple of group_size, but got {hidden_size} and {group_size}."
            )
        self.hidden_size, self.eps = hidden_size, _checks.positive("eps", eps)
        self.out_features = modes * self.group_size

    def forward(self, output: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        """``(batch, out_features)``: for each group, the log powers, the real parts and the imaginary parts.

        Args:
            output: ``(batch, steps, hidden_size)``. Padding may hold anything.
            lengths: ``(batch,)``, how many steps of each series are not padding.
            dt: ``(batch, steps)``, how long each sample lasts, and so how much it counts.
        """
        inputs.tensor("output", output)
        inputs.features(output, self.hidden_size, {3: "(batch, steps, hidden_size)"})
        batch, steps, _ = output.shape
        weights = inputs.step_lengths(1.0 if dt is None else dt, 1.0, output).expand(batch, steps)
        if lengths is not None:
            lengths = inputs.lengths(lengths, batch, steps).to(output.device)
            weights = weights * (torch.arange(steps, device=output.device) < lengths[:, None])
        z = inputs.widened(inputs.without_padding(output, weights)).unflatten(-1, (2, -1, self.group_size))
        real, imag = mean_products(z.permute(0, 3, 2, 4, 1), weights)
        return log_power_and_coherence(real, imag, self.eps).flatten(1).to(output.dtype)

    def extra_repr(self) -> str:
        return f"{self.hidden_size}, group_size={self.group_size}"


def mean_products(z: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The two parts of the mean of ``z zᴴ``, from ``(batch, groups, 2, modes, steps)`` and their weights."""
    shares = weights / weights.sum(1, keepdim=True).clamp(min=1e-30)
    size, z = z.shape[3], z.flatten(2, 3)
    sums = (z * shares[:, None, None]) @ z.mT
    return sums[..., :size, :size] + sums[..., size:, size:], sums[..., size:, :size] - sums[
        ..., :size, size:
    ]


def log_power_and_coherence(real: Tensor, imag: Tensor, eps: Tensor | float) -> Tensor:
    power, size = real.diagonal(0, -2, -1) + eps, real.shape[-1]
    if size == 1:
        return power.log()
    pairs = torch.tensor([i * size + j for i in range(size) for j in range(i + 1, size)], device=real.device)
    scale = power.rsqrt()[..., None] * power.rsqrt()[..., None, :]
    return torch.cat([power.log(), *((each * scale).flatten(-2)[..., pairs] for each in (real, imag))], -1)
