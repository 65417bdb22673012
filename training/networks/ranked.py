"""Two views of each channel that between them suit smooth, spiky and offset signals."""

import torch
from torch import Tensor

from ..data.examples import Part, Series
from .design import Design
from .series import SeriesNetwork, hold_over_gaps, softened

_KNOTS = 65
_MOST_SAMPLES, _MOST_VALUES = 2**18, 2**24  # of one channel and of all, from which the quantiles are taken


class RankedNetwork(SeriesNetwork):
    """Sees each channel standardised, and as its rank among the training values.

    Spikes set a channel's deviation, and so hide what happens between them. Its rank shows that.
    """

    quantiles: Tensor
    ranks: Tensor

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        even = torch.linspace(-1.7, 1.7, _KNOTS).repeat(design.input_size, 1)  # of unit variance
        self.register_buffer("quantiles", even)
        self.register_buffer("ranks", even.clone())

    def standardise_on(self, part: Part) -> None:
        super().standardise_on(part)
        assert isinstance(part, Series)
        count = min(_MOST_SAMPLES, _MOST_VALUES // part.channels)
        chosen = torch.randint(len(part.values), (count,), generator=torch.Generator().manual_seed(0))
        samples = part.values[slice(None) if len(part.values) <= count else chosen]
        samples = self.standardise(samples.to(self.std.device))
        knots = samples.nanquantile(torch.linspace(0, 1, _KNOTS).to(samples), 0).T.nan_to_num().contiguous()
        knots = knots.cummax(1).values
        # Equal knots share their middle rank, which keeps the map continuous.
        places = torch.searchsorted(knots, knots) + torch.searchsorted(knots, knots, right=True) - 1
        self.quantiles.copy_(knots)
        self.ranks.copy_(1.7 * (places / (_KNOTS - 1) - 1))

    def views(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The standardised values and their ranks, both `(batch, steps, channels)`, with gaps filled."""
        values = hold_over_gaps(self.standardise(inputs))
        flat, knots, ranks = (
            values.flatten(0, 1).T.contiguous(),
            self.quantiles.to(values),
            self.ranks.to(values),
        )
        if torch.compiler.is_compiling():  # ONNX has no binary search
            below = (flat[..., None] > knots[:, None, 1:-1]).sum(-1)
        else:
            below = (torch.searchsorted(knots, flat) - 1).clamp_(0, _KNOTS - 2)
        widths, rises = knots.diff().clamp(min=1e-20), ranks.diff()
        share = ((flat - knots.gather(1, below)) / widths.gather(1, below)).clamp(0, 1)
        ranked = (ranks.gather(1, below) + share * rises.gather(1, below)).T.reshape(values.shape)
        return softened(values), ranked
