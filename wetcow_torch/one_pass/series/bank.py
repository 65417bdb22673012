"""Features of series from a bank of wave modes that is never trained."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.fitted import Fitted

LANES, FEATURES = 16, 4  # chains in a group, and features of a chain
_LINKS, _TAPS = 3, 3  # modes in a chain, and channels that may force it
_SHORTEST_PERIOD = 2.5  # steps
_QUALITY = 0.7, 5.0  # ω over the damping
_DETUNING = 0.5  # the deviation of log ω along a chain
_DIFFERENCED, _AMPLITUDES = 0.6, 0.3  # the shares of groups that hear changes, and that report |z|


class ModeBank(Fitted):
    """Chains of three damped modes in their linear range, ``dz/dt = (γ + iω)·z + u``, each forcing the next.

    A random mix of a few channels, or of their changes, forces the first mode, forwards or backwards in time.
    Periods run from a few steps to the length of a series. The last mode's amplitude, or ``z`` along a random
    direction, is compared with a threshold drawn from its own values on the training series. A chain's
    features are the share of time above it, how far above, how early, and the peak.

    Series are ``(steps, channels)``, evenly sampled and standardised, with no value missing.
    """

    channels: Tensor
    constants: Tensor
    amplitudes: Tensor

    def __init__(self, chains: int) -> None:
        super().__init__()
        groups = math.ceil(chains / LANES)
        self.register_buffer("channels", torch.zeros(groups, _TAPS, dtype=torch.long))
        self.register_buffer("constants", torch.zeros(groups, 3 + _TAPS + 2 * _LINKS, LANES))
        self.register_buffer("amplitudes", torch.arange(groups) // 2 < _AMPLITUDES * groups / 2)

    def fit(self, series: Sequence[Tensor], generator: torch.Generator) -> None:
        """Draw the constants, for the time scales and the values of these series."""
        groups, channels = len(self.constants), series[0].shape[1]

        def uniform(*shape: int) -> Tensor:
            return torch.rand(shape or (groups, LANES), generator=generator, dtype=torch.float64)

        def normal(count: int) -> Tensor:
            return torch.randn(groups, count, LANES, generator=generator, dtype=torch.float64)

        def log_uniform(low: float, high: float) -> Tensor:
            return low * (high / low) ** uniform()

        # Each channel has its turn before any has another.
        order = uniform(math.ceil(groups * _TAPS / channels), channels).argsort().flatten()
        self.channels = order[: groups * _TAPS].view(groups, _TAPS) + channels * (
            uniform(groups, 1) < _DIFFERENCED
        )
        heard = log_uniform(1, min(channels, _TAPS) + 1).floor()[:, None]
        weights = normal(_TAPS) * (uniform(groups, _TAPS, LANES).argsort(1) < heard)

        samples, spans = _end_to_end(series)
        omega = 2 * math.pi / log_uniform(_SHORTEST_PERIOD, max(spans[:, 1].median().item(), 8))
        decay = torch.exp(-omega / log_uniform(*_QUALITY))[:, None]
        turns = (omega[:, None] * torch.exp(_DETUNING * normal(_LINKS))).clamp(max=3.1)
        factors = torch.stack([decay * turns.cos(), decay * turns.sin()], 2).flatten(1, 2)
        rows = [torch.zeros(groups, 1, LANES), normal(2), weights * (1 - decay) ** _LINKS, factors]
        self.constants = torch.cat(rows, 1).float()

        # A lane's threshold is its last response to a series that is cut at a random step.
        first, length = spans[(len(spans) * uniform(LANES, groups)).long()].unbind(-1)
        kept = (length * uniform(LANES, groups)).long() + 1
        first = first + (length - kept) * (torch.arange(groups) % 2)
        responses = self._pooled(samples, torch.stack([first, kept], -1))[:, :, -1]
        self.constants[:, 0] = responses.diagonal(dim1=0, dim2=2)

    def _pooled(self, samples: Tensor, spans: Tensor) -> Tensor:
        from wetcow_torch.one_pass.series.pooling import pooled  # imports numba

        return pooled(samples, spans, self.channels.cpu(), self.constants.cpu(), self.amplitudes.cpu())

    def forward(self, series: Sequence[Tensor]) -> Tensor:
        """``(series, FEATURES * chains)``, on the CPU."""
        samples, spans = _end_to_end(series)
        above, excess, positions, peak, _ = self._pooled(samples, spans[:, None]).unbind(2)
        steps = spans[:, 1, None, None]
        earliness = (2 * positions - above * (steps + 1)) / steps**2
        return torch.stack([above / steps, excess / above.clamp(min=1), earliness, peak], 1).flatten(1)


def _end_to_end(series: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    """All steps, with each channel's changes beside the channels, and each series' first step and length."""
    lengths = torch.tensor([len(each) for each in series])
    firsts, values = lengths.cumsum(0) - lengths, torch.cat(list(series)).detach().float().cpu()
    changes = values.diff(dim=0, prepend=values[:1]).index_fill_(0, firsts, 0)
    return torch.cat([values, changes], 1), torch.stack([firsts, lengths], 1)
