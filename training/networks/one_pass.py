"""The one-pass method for series, as a network that checkpoints and the commands can hold."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.method import PooledChains, evenly

from ..data.examples import Part, Series
from ..data.loaders import in_batches
from ..errors import InputError
from ..tasks import Task
from .design import Design
from .ranked import RankedNetwork

_USUAL_CHAINS = 4096
_NOT_TRAINED = "the one-pass network is not trained. Fit it with `wetcow one-pass`."


class OnePassNetwork(RankedNetwork, PooledChains):
    """Series with times are interpolated to the usual spacing, which is what the banks' constants are for."""

    layers, options = ("wetcow",), frozenset()

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.add_chains(design.hidden_size)

    @classmethod
    def usual_width(cls, design: Design) -> int:
        return _USUAL_CHAINS

    @property
    def fitted_count(self) -> int:
        """The read-out's weights, which stand for parameters in a report."""
        return self.read_out.weight.numel() + self.read_out.bias.numel()

    @classmethod
    def check_trainable(cls, order: str, part: Part) -> None:
        raise InputError(_NOT_TRAINED)

    def optimizer(self, parameters: list[Tensor], rate: float, fused: bool) -> torch.optim.Adam:
        raise InputError(_NOT_TRAINED)

    def _series(self, inputs: Tensor, lengths: Tensor | None, dt: Tensor | None) -> list[Tensor]:
        """The evenly sampled series, without their padding."""
        both = torch.cat(self.views(inputs), -1).float().cpu()
        counts = [both.shape[1]] * len(both) if lengths is None else lengths.tolist()
        series = [each[:count] for each, count in zip(both, counts, strict=True)]
        if dt is None:
            return series
        return [evenly(x, h[: len(x) - 1]) for x, h in zip(series, self.relative(dt).cpu(), strict=True)]

    def fit(
        self,
        part: Series,
        task: Task,
        outputs: int,
        seed: int,
        weights: Tensor | None = None,
        done: Callable[[int], object] = int,
    ) -> None:
        """`weights` are the series' own, to which the task adds those of their classes.

        `done` is told of each so many series that have been heard.
        """

        def batches(rows: Tensor) -> Iterator[list[Tensor]]:
            for batch in in_batches(part, rows):
                yield self._series(batch.inputs, batch.lengths, batch.dt)
                done(len(batch.labels))

        self.standardise_on(part)
        task.adapt_to(part.labels, weights)
        weights = task.weighed(part.labels, weights)
        left_out = self.solve(batches, part.labels, task.targets(part.labels, outputs), weights, seed)
        self.read_out.rescale(*task.calibration(left_out, part.labels, weights))

    def forward(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        return self.read_out(self.features(self._series(inputs, lengths, dt)))
