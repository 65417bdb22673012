"""The whole method: families of features, a closed-form read-out for each, and a vote."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from wetcow_torch.one_pass.series import weighing
from wetcow_torch.one_pass.series.families.family import Family
from wetcow_torch.one_pass.series.features import FAMILIES, SAMPLE_SERIES, Batches, Features
from wetcow_torch.one_pass.series.fitted import Fitted
from wetcow_torch.one_pass.series.read_out import ReadOut
from wetcow_torch.one_pass.series.ridge import Examples, Solution, Sums
from wetcow_torch.one_pass.series.sampling import folds_of, mixed

_MOST_CENTRES, _MOST_SCORED = 1536, 2048  # Time grows as the cube of the first.
_ROWS_AT_ONCE = 512
_OCTAVES, _BINS_IN_OCTAVE = 16, 4  # of the frequencies that the model relies on


class LeftOut(NamedTuple):
    """Some training series' scores, by models that have not seen their labels."""

    rows: Tensor
    scores: Tensor
    weights: Tensor  # which make them stand for all the series


class OnePass(Fitted):
    stored = "votes", "bias", "by_frequency", "by_channel"
    votes: Tensor  # for each family
    bias: Tensor
    by_frequency: Tensor  # (families, frequencies): each one's share of the family's fit
    by_channel: Tensor
    read_outs: Any  # an nn.ModuleDict

    def __init__(self, size: int, kinds: Mapping[str, type[Family]] = FAMILIES) -> None:
        super().__init__()
        self.features = Features(size, kinds)
        self.read_outs = nn.ModuleDict({name: ReadOut(kind.width) for name, kind in kinds.items()})

    @property
    def voters(self) -> list[str]:
        return [name for name, vote in zip(self.read_outs, self.votes, strict=False) if vote > 0]

    @staticmethod
    def frequencies() -> Tensor:
        """The edges of ``by_frequency``'s bins, in cycles a step."""
        return 0.5 * torch.logspace(-_OCTAVES, 0, _OCTAVES * _BINS_IN_OCTAVE + 1, 2)

    @staticmethod
    def hearings(count: int) -> int:
        """How many series a fit to so many asks for, at most. Some it asks for again."""
        return min(count, SAMPLE_SERIES) + count + _centres(count) * (count > _MOST_CENTRES)

    def fit(
        self, batches: Batches, labels: Tensor, targets: Tensor, weights: Tensor | None,
        groups: Tensor | None, seed: int,
    ) -> LeftOut:  # fmt: skip
        """Fit ``(series, outputs)`` targets.

        Memory does not grow with the series, but for a few numbers each.
        """
        generator, count = torch.Generator().manual_seed(seed), len(labels)
        order = mixed(labels, generator)
        weights = torch.ones(count, dtype=torch.float64) if weights is None else weights.double()
        folds = folds_of(labels[order], None if groups is None else groups[order])[order.argsort()]
        examples = Examples(targets.double(), weights, groups, folds)
        self.features.fit(batches, order, generator)
        centres = rows = order
        if count > _MOST_CENTRES:
            first = order[: _MOST_CENTRES + _MOST_SCORED]
            first, split = (
                first[torch.randperm(len(first), generator=generator)],
                _centres(count),
            )
            centres, rows = first[:split], first[split:]
        scored = _standing_for_all(examples, labels, centres)
        solutions = self._fit_centres(batches, centres, scored, generator)
        self._hold_vote(solutions, scored)
        if count > _MOST_CENTRES:
            scored = _standing_for_all(examples, labels, rows)
            solutions = self._fit_all(
                batches, examples, {name: solutions[name] for name in self.voters}, rows, scored
            )
            self._hold_vote(solutions, scored)

        for name, family in list(self.features.families.items()):
            if name in self.voters:
                self.read_outs[name].weight, self.read_outs[name].bias = solutions[name][:2]
            else:
                self.features.families[name], self.read_outs[name] = type(family)(), ReadOut(family.width)
        left_out = weighing.voted(torch.stack([each.left_out for each in solutions.values()]), scored)
        return LeftOut(rows, left_out.float(), scored.weights.float())

    def _fit_centres(
        self, batches: Batches, rows: Tensor, examples: Examples, generator: torch.Generator
    ) -> dict[str, Solution]:
        solutions: dict[str, Solution] = {}
        found, channels = self.features.gathered(batches, rows), len(self.features.levelling.size)
        self.by_frequency = torch.zeros(len(self.read_outs), _OCTAVES * _BINS_IN_OCTAVE, dtype=torch.float32)
        self.by_channel = torch.zeros(len(self.read_outs), channels, dtype=torch.float32)
        for index, (name, family) in enumerate(self.features.families.items()):
            features, read_out = found.pop(name), self.read_outs[name]
            if solutions and (features == features[0]).all():
                continue
            solutions[name] = read_out.fit(
                features, family.bands if family.banded else None, examples, generator
            )
            if (origins := family.origins(channels)) is None:
                continue
            # A feature's share of the fit is its weight, were the kernel linear, times its own agreement.
            wanted = examples.weights[:, None] * (examples.targets - examples.mean)
            both = (features.T @ torch.cat([solutions[name].weight, wanted], 1).float()).chunk(2, 1)
            shares = (both[0] * both[1]).sum(1) * read_out.gains.square()
            shares /= shares.sum().clamp(min=1e-30)
            frequencies, heard = origins
            places = (_BINS_IN_OCTAVE * (_OCTAVES + 1 + frequencies.log2())).nan_to_num()
            places = places.long().clamp(0, self.by_frequency.shape[1] - 1)
            self.by_frequency[index].index_add_(0, places, shares * ~frequencies.isnan())
            self.by_channel[index].index_add_(
                0, heard.T.flatten(), shares.repeat(heard.shape[1]) / heard.shape[1]
            )
        return solutions

    def _fit_all(
        self, batches: Batches, examples: Examples, first: dict[str, Solution], rows: Tensor, scored: Examples
    ) -> dict[str, Solution]:
        """One pass over every series, for the families that have a vote."""
        sums = {name: Sums(self.read_outs[name].among_centres(), examples.targets.shape[1]) for name in first}
        kept = {
            name: torch.empty(len(rows), len(each.offset), dtype=torch.float64) for name, each in sums.items()
        }
        places = torch.full_like(examples.folds, -1).index_copy_(0, rows, torch.arange(len(rows)))
        for fold in examples.folds.unique():
            for some in (examples.folds == fold).nonzero()[:, 0].split(_ROWS_AT_ONCE):
                for name, features in self.features.gathered(batches, some, first).items():
                    sums[name].add(
                        similarities := self.read_outs[name].similarities(features), examples.take(some)
                    )
                    kept[name][places[some][places[some] >= 0]] = similarities[places[some] >= 0]
        return {name: each.solve(first[name].penalty, kept[name], scored) for name, each in sums.items()}

    def _hold_vote(self, solutions: dict[str, Solution], scored: Examples) -> None:
        votes = weighing.vote(torch.stack([each.left_out for each in solutions.values()]), scored)
        by_name = dict(zip(solutions, votes.tolist(), strict=True))
        self.votes = torch.tensor([by_name.get(name, 0.0) for name in self.read_outs], dtype=torch.float64)
        self.bias = (1 - votes.sum()) * scored.mean

    def rescale(self, factor: float, shift: Tensor | float) -> None:
        self.votes, self.bias = factor * self.votes, factor * self.bias + shift

    def forward(self, batch: Any) -> Tensor:
        # By their shapes, which an exported graph may depend on.
        votes = {name: self.votes[i] for i, (name, x) in enumerate(self.read_outs.items()) if len(x.weight)}
        found = self.features(batch, votes)
        return sum((votes[name] * self.read_outs[name](x) for name, x in found.items()), self.bias).float()


def _centres(count: int) -> int:
    """Of more series than can all be centres. Enough must be left to score the families on."""
    return min(_MOST_CENTRES, 3 * count // 4)


def _standing_for_all(examples: Examples, labels: Tensor, rows: Tensor) -> Examples:
    """Some examples, weighted to undo the favour that rare classes had when they were chosen."""
    some = examples.take(rows)
    weights = some.weights
    if not labels.is_floating_point():
        weights = weights * labels.bincount()[labels[rows]] / labels[rows].bincount()[labels[rows]]
    return some._replace(weights=weights / weights.mean())
