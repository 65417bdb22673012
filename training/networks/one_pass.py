"""The one-pass method for series, as networks that checkpoints and the commands can hold."""

from collections.abc import Callable
from typing import Any, cast

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.batch import Batch, evenly
from wetcow_torch.one_pass.series.features import Batches
from wetcow_torch.one_pass.series.method import RobustOnePass
from wetcow_torch.one_pass.series.single_bank import KernelRidge, ModeBank

from ..data.duplicates import grouped_by_overlap
from ..data.examples import Part, Series
from ..errors import InputError
from ..targets import Targets
from ..tasks import Task
from .design import Design
from .network import counted
from .ranked import RankedNetwork
from .series import SeriesNetwork, filled, padded_with_nan, present_steps
from .solving import batches_of, calibrate, solve

USUAL_CHAINS = 4096
_NOT_TRAINED = "the one-pass network is not trained. Fit it with `wetcow one-pass`."


class Untrained(SeriesNetwork):
    """Series with times are interpolated to the usual spacing, which is what the modes' constants are for."""

    layers, options = ("wetcow",), frozenset()

    @classmethod
    def usual_width(cls, design: Design) -> int:
        return USUAL_CHAINS

    @classmethod
    def check_trainable(cls, order: str, part: Part) -> None:
        raise InputError(_NOT_TRAINED)

    def optimizer(self, parameters: list[Tensor], rate: float, fused: bool) -> torch.optim.Adam:
        raise InputError(_NOT_TRAINED)

    def _evenly(self, values: Tensor, lengths: Tensor | None, dt: Tensor | None) -> Batch:
        if (
            torch.compiler.is_exporting() or torch.jit.is_tracing()
        ):  # A trace would keep this batch's answers.
            raise RuntimeError("A one-pass model can't be exported. Fit one with method='trained'.")
        values = values.detach().float().cpu()
        lengths = torch.full((len(values),), values.shape[1]) if lengths is None else lengths.cpu()
        if dt is None:
            return Batch(values[present_steps(values, lengths)], lengths)
        rows = zip(values, self.relative(dt).cpu(), lengths.tolist(), strict=True)
        return Batch.of([evenly(x[:count], h[: count - 1]) for x, h, count in rows])

    def batch_of(self, inputs: Tensor, lengths: Tensor | None, dt: Tensor | None) -> Batch:
        return self._evenly(filled(self.standardise(inputs), lengths), lengths, dt)

    def batches_of(self, part: Series, done: Callable[[int], object] = int) -> Batches:
        return batches_of(part, self.batch_of, done)


class FamilyNetwork(Untrained):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.method = RobustOnePass(design.hidden_size)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Any:
        """The method stays on the CPU, in its own precision."""
        return super()._apply(fn, recurse=False)

    @property
    def fitted_count(self) -> int:
        """The read-outs' weights, which stand for parameters in a report."""
        return sum(each.weight.numel() + each.bias.numel() for each in self.method.read_outs.values())

    def fit(
        self,
        part: Series,
        task: Task,
        outputs: int,
        seed: int,
        done: Callable[[int], object] = int,
        keep_all: bool = False,
    ) -> None:
        self.adapt_to(part := grouped_by_overlap(counted(part, task)), task)
        solve(self.method, self.batches_of(part, done), part, task, outputs, seed, keep_all)

    @torch.no_grad()
    def fit_more(self, part: Series, task: Task, outputs: int, seed: int, renumbered: Tensor | None) -> None:
        """`renumbered` has each earlier class's place among the classes as they are now."""
        method, part = self.method, grouped_by_overlap(part)
        if not len(method.labels):
            raise InputError("This model was fitted before version 0.4, and can't learn more. Fit it again.")
        method.labels = method.labels if renumbered is None else renumbered[method.labels]
        method.extend(self.batches_of(part), part.labels, part.targets.weights, part.groups, seed, outputs)
        real = method.weights * ~method.copied
        task.adapt_to(Targets(method.labels, weights=real))
        weights = cast(Tensor, task.weighed(method.labels, method.weights)).clamp(min=1e-9)
        left_out = method.solve_again(task.targets(method.labels, outputs), weights)
        calibrate(method, task, left_out, bool(left_out.weights.max() > 1.01 * left_out.weights.min()))

    @property
    def knows_familiar(self) -> bool:
        return hasattr(self.method, "familiarity") and bool(len(self.method.familiarity.signs))

    @torch.no_grad()
    def familiarity(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        return self.method.familiarity(self.batch_of(inputs, lengths, dt))

    @torch.no_grad()
    @padded_with_nan
    def forward(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        return self.method(self.batch_of(inputs, lengths, dt)).to(self.std.device)


class OnePassNetwork(RankedNetwork, Untrained):
    """What version 0.2 fitted: pooled chains on the values and on their ranks."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.value_bank, self.rank_bank, self.read_out = ModeBank(), ModeBank(), KernelRidge()

    @property
    def fitted_count(self) -> int:
        return self.read_out.weight.numel() + self.read_out.bias.numel()

    @padded_with_nan
    def forward(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        banks = zip((self.value_bank, self.rank_bank), self.views(inputs), strict=True)
        return self.read_out(torch.cat([bank(self._evenly(view, lengths, dt)) for bank, view in banks], 1))
