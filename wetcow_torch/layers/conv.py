"""A lattice of modes that takes the place of a convolution and its activation."""

from typing import ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from wetcow_torch import _checks
from wetcow_torch.dynamics.mode import Mode, anisotropy, from_cartesian
from wetcow_torch.layers import inputs, like_gru, start
from wetcow_torch.layers.cell import OPTIONS
from wetcow_torch.solvers import backends
from wetcow_torch.solvers.kinds.kind import MAX_LOG
from wetcow_torch.solvers.lattice import OFFSETS

Size = int | tuple[int, int]


class Lattice(start.WithDefaults):
    """What a lattice of any kind of oscillator has: the convolution that forces it, and its coupling."""

    _kind: ClassVar[str]
    _offsets: ClassVar = {"frequency_offset": "frequency", "depth_offset": "depth"}

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        kernel_size: Size,
        stride: Size = 1,
        padding: Size | str = 0,
        *,
        steps: int = 2,
        bias: bool = True,
        backend: str = "auto",
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.in_channels = _checks.count("in_channels", in_channels)
        self.out_channels = _checks.count("out_channels", out_channels)
        self.steps, self.backend = _checks.count("steps", steps), OPTIONS["backend"]("backend", backend)
        modes = (self.out_channels + 1) // 2
        self.forcing = nn.Conv2d(
            in_channels, 2 * modes, kernel_size, stride, padding, bias=bias, device=device, dtype=dtype
        )
        self.coupling = self._parameter(len(OFFSETS), 2, modes)
        self.frequency_offset = self._parameter(modes)
        self.depth_offset = self._parameter(modes)
        self._add_parameters(modes)
        self._add_buffers(self.coupling, modes)
        self.reset_parameters()

    def _parameter(self, *shape: int) -> nn.Parameter:
        return nn.Parameter(self.forcing.weight.new_empty(shape))

    def _add_parameters(self, modes: int) -> None:
        """Add what a mode has beyond its coupling, frequency and depth of modulation."""

    def __prepare_scriptable__(self) -> None:
        raise like_gru.not_scriptable(self)

    def reset_parameters(self) -> None:
        """Draw new start values."""
        raise NotImplementedError

    @torch.no_grad()
    def _reset(self, *defaults: float) -> None:
        """``defaults`` follow the frequency's. Input of unit variance gives a forcing of about that."""
        self.forcing.reset_parameters()
        nn.init.kaiming_normal_(self.forcing.weight, nonlinearity="linear")
        self.coupling.normal_(std=0.05)
        self._reset_offsets(start.spread(self.defaults.shape[1], self.defaults.device) - 0.5, *defaults)

    def _offset_values(self) -> Tensor:
        """What each of ``_offsets`` stands for."""
        return inputs.widened(self.defaults) + torch.stack([getattr(self, name) for name in self._offsets])

    def _constants(self) -> Tensor:
        """The rule's constants."""
        raise NotImplementedError

    def forward(self, input: Tensor) -> Tensor:
        """From ``(batch, in_channels, height, width)``, whose batch is optional, to ``nn.Conv2d``'s shape."""
        inputs.placement("input", input, self.coupling)
        if input.dim() not in (3, 4) or input.shape[-3] != self.in_channels:
            raise ValueError(
                f"input must have shape (batch, {self.in_channels}, height, width) or ({self.in_channels}, "
                f"height, width), but got {tuple(input.shape)}."
            )
        images = input if input.dim() == 4 else input[None]
        forcing = self.forcing(images).permute(0, 2, 3, 1)
        wide = inputs.widened(forcing).contiguous()
        constants = torch.cat([self._constants(), self.coupling.flatten(0, 1)]).to(wide.dtype)
        relax = backends.choose_for_lattice(self.backend, forcing)
        state = relax(self._kind, wide, constants, self.steps).to(forcing.dtype)
        output = state.permute(0, 3, 1, 2)
        if self.out_channels % 2:
            output = output[:, :-1]
        # As with nn.Conv2d, the output is channels-last only if the input or the weights are.
        if images.is_contiguous() and self.forcing.weight.stride(-1) == 1:
            output = output.contiguous()
        return output if input.dim() == 4 else output[0]

    def extra_repr(self) -> str:
        return f"steps={self.steps}"


class WetcowConv2d(Lattice):
    """A lattice of wave modes that fits where ``nn.Conv2d`` and an activation would.

    A convolution of the input forces ``out_channels / 2`` modes at each site, and its real part shifts
    their excitation. Each mode is coupled to its own kind at the eight sites around it, by a learnt complex
    kernel. The lattice starts at rest and takes ``steps`` of ``WetcowLayer``'s split step. The output's
    channels are ``[Re z | Im z]``; an odd number leaves out the last.

    >>> import torch
    >>> from wetcow_torch import WetcowConv2d
    >>> lattice = WetcowConv2d(1, 8, kernel_size=3, padding=1)
    >>> lattice(torch.randn(2, 1, 12, 12)).shape
    torch.Size([2, 8, 12, 12])

    Args:
        in_channels, out_channels, kernel_size, stride, padding, bias: as in ``nn.Conv2d``.
        steps: how long the lattice relaxes. Waves travel one site in each step after the first.
        backend: as in ``WetcowLayer``. The lattice is fused on the CPU only.
    """

    _kind = "wetcow"
    _offsets: ClassVar = Lattice._offsets | {
        "excitation_offset": "excitation",
        "saturation_offset": "log_saturation",
    }

    def _add_parameters(self, modes: int) -> None:
        self.excitation_offset = self._parameter(modes)
        self.saturation_offset = self._parameter(modes)
        self.anisotropy = self._parameter(2, modes)
        self.shear = self._parameter(2, modes)

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw new start values. A mode starts as a soft rectifier, damped unless its forcing is positive."""
        self._reset(1.5, -1.3, -3.0)
        self.anisotropy.normal_(std=0.3)
        self.shear.normal_(std=0.05)

    def _constants(self) -> Tensor:
        frequency, depth, excitation, log_saturation = self._offset_values()
        alpha = log_saturation.clamp(-MAX_LOG, MAX_LOG).exp()
        linear = torch.stack([excitation, frequency, alpha])
        p_q = anisotropy(alpha, inputs.widened(self.anisotropy))
        return torch.cat([linear, p_q, self.shear, depth[None]])

    @property
    def mode(self) -> Mode:
        """The modes' constants with no input, per step."""
        return from_cartesian(*self._constants()[:7])

    @property
    def kernel(self) -> Tensor:
        """The complex adjacency ``r`` of each mode to the sites around it, ``(modes, 3, 3)``."""
        real, imag = self.coupling.to(self._constants().dtype).permute(1, 2, 0)
        around = torch.complex(real, -imag)
        return torch.cat([around[:, :4], functional.pad(around[:, 4:], (1, 0))], 1).unflatten(1, (3, 3))


class KuramotoConv2d(Lattice):
    """The phase-only counterpart of ``WetcowConv2d``, for comparisons."""

    _kind = "kuramoto"

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw new start values. Without a bias to depart from, the phase would lose the forcing's size."""
        self._reset(0.3)
        if self.forcing.bias is not None:
            self.forcing.bias[: self.defaults.shape[1]] = 1.5

    def _constants(self) -> Tensor:
        return self._offset_values()
