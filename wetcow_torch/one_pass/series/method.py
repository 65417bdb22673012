"""The whole method: families of features, a closed-form read-out for each, and a vote."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from wetcow_torch.one_pass.series import disturbance, ridge, weighing
from wetcow_torch.one_pass.series.familiarity import Familiarity
from wetcow_torch.one_pass.series.families.family import Family
from wetcow_torch.one_pass.series.features import FAMILIES, SAMPLE_SERIES, Batches, Features, sample_of
from wetcow_torch.one_pass.series.fitted import Fitted
from wetcow_torch.one_pass.series.read_out import ReadOut
from wetcow_torch.one_pass.series.ridge import Examples, Solution, Sums
from wetcow_torch.one_pass.series.sampling import folds_of, mixed

_MOST_CENTRES, _MOST_SCORED = 1536, 2048  # of a large set. Time grows as the cube of the first.
_MOST_EXACT = 2304  # series and copies, up to which all are centres
_ROWS_AT_ONCE = 512
_OCTAVES, _BINS_IN_OCTAVE = 16, 4  # of the frequencies that the model relies on


class LeftOut(NamedTuple):
    """Some training series' scores, by models that have not seen their labels."""

    labels: Tensor
    scores: Tensor
    weights: Tensor  # which make them stand for all the series


class OnePass(Fitted):
    later = "labels", "weights", "groups", "copied"
    stored = "votes", "bias", "by_frequency", "by_channel", *later
    # What `extend` and `solve_again` need to know of the centres:
    labels: Tensor
    weights: Tensor  # how many series each stands for
    groups: Tensor
    copied: Tensor  # whether it is a disturbed copy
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
        heard = count + min(count, disturbance.MOST_COPIES)
        return min(count, SAMPLE_SERIES) + heard + _MOST_CENTRES * (heard > _MOST_EXACT)

    def _begin(self, batches: Batches, order: Tensor, groups: Tensor, generator: torch.Generator) -> Tensor:
        """Look at a sample of new series. It returns those that are to get a disturbed copy."""
        if not len(self.votes):
            self.features.fit(sample_of(batches, order), generator)
        return order[:0]

    def _with_copies(
        self, batches: Batches, labels: Tensor, weights: Tensor | None, groups: Tensor | None, seed: int
    ) -> tuple[Batches, Tensor, Tensor, Tensor, Tensor]:
        """The series and then some copies: an order that has those first, and their sources, weights and
        groups.
        """
        generator, count = torch.Generator().manual_seed(seed), len(labels)
        order, own = mixed(labels, generator), torch.arange(count)
        weights = torch.ones(count, dtype=torch.float64) if weights is None else weights.double()
        groups = (own if groups is None else groups.long()) + (
            self.groups.max() + 1 if len(self.groups) else 0
        )
        if len(copied := self._begin(batches, order, groups, generator)):
            batches = disturbance.with_copies(batches, count, copied, self.features.levelling.size, seed)
        shares = (
            disturbance.WEIGHT * _weights_for_all(weights, labels, copied) if len(copied) else weights[:0]
        )
        sources, order = torch.cat([own, copied]), torch.cat([count + own[: len(copied)], order])
        return batches, order, sources, torch.cat([weights, shares]), groups[sources]

    def fit(
        self, batches: Batches, labels: Tensor, targets: Tensor, weights: Tensor | None,
        groups: Tensor | None, seed: int, keep_all: bool = False,
    ) -> LeftOut:  # fmt: skip
        """Fit ``(series, outputs)`` targets. Families with no vote are dropped, unless told to ``keep_all``.

        Memory does not grow with the series, but for a few numbers each.
        """
        generator, count = torch.Generator().manual_seed(seed), len(labels)
        self.votes, self.groups = torch.zeros(0), torch.zeros(0)
        batches, order, sources, weights, own = self._with_copies(batches, labels, weights, groups, seed)
        mix = order[(copies := len(order) - count) :]
        folds = folds_of(labels[mix], None if groups is None else groups[mix])[mix.argsort()][sources]
        labels, examples = labels[sources], Examples(targets.double()[sources], weights, own, folds)
        centres = rows = order
        if large := len(order) > _MOST_EXACT:
            first = order[2 * copies : _MOST_CENTRES + _MOST_SCORED]
            first = torch.cat([order[: 2 * copies], first[torch.randperm(len(first), generator=generator)]])
            centres, rows = first[:_MOST_CENTRES], first[_MOST_CENTRES:]
        scored = _standing_for_all(examples, labels, centres)
        solutions = self._fit_centres(batches, centres, scored._replace(copies=copies), generator)
        self._hold_vote(solutions, scored)
        if large:
            scored, voters = _standing_for_all(examples, labels, rows), {x: solutions[x] for x in self.voters}
            self._hold_vote(solutions := self._fit_all(batches, examples, voters, rows, scored), scored)
        self.labels, self.weights = labels[centres], _weights_for_all(weights, labels, centres)
        self.groups, self.copied = own[centres], centres >= count
        for name, family in list(self.features.families.items()):
            if name not in self.voters and not keep_all:
                self.features.families[name], self.read_outs[name] = type(family)(), ReadOut(family.width)
        return self._adopt(solutions, scored, labels[rows], rows < count)

    def _adopt(
        self, solutions: dict[str, Solution], scored: Examples, labels: Tensor, real: Tensor
    ) -> LeftOut:
        for name, read_out in self.read_outs.items():
            read_out.weight, read_out.bias = solutions[name][:2] if name in self.voters else torch.zeros(2, 0)
        left_out = weighing.voted(torch.stack([each.left_out for each in solutions.values()]), scored)
        return LeftOut(labels[real], left_out[real].float(), scored.weights[real].float())

    def extend(
        self,
        batches: Batches,
        labels: Tensor,
        weights: Tensor | None,
        groups: Tensor | None,
        seed: int,
        outputs: int,
    ) -> None:
        """Make new series centres too. Past a limit, a sample of the old and the new stands for them all."""
        count, generator = len(labels), torch.Generator().manual_seed(seed)
        batches, order, sources, weights, groups = self._with_copies(batches, labels, weights, groups, seed)
        rows, labels = order[:_MOST_EXACT], labels[sources]
        new = labels[rows], _weights_for_all(weights, labels, rows), groups[rows], rows >= count
        labels, weights, groups, copied = (
            torch.cat([x, getattr(self, name)]) for x, name in zip(new, self.later, strict=True)
        )
        order = mixed(labels, generator)
        # Where room is short, a real series is worth more than a copy.
        spare = copied[order] & (copied[order].cumsum(0) > disturbance.MOST_COPIES)
        kept = order[~spare][:_MOST_CENTRES]
        names = [name for name, read_out in self.read_outs.items() if len(read_out.centres)]
        for name, features in self.features.gathered(batches, rows, names).items():
            self.read_outs[name].extend(features, kept, outputs)
        self.labels, self.weights = labels[kept], _weights_for_all(weights, labels, kept)
        self.groups, self.copied = groups[kept], copied[kept]

    def solve_again(self, targets: Tensor, weights: Tensor) -> LeftOut:
        """With these for the centres."""
        examples = Examples(
            targets.double(), weights / weights.mean(), self.groups, folds_of(self.labels, self.groups)
        )
        alive = {name: x for name, x in self.read_outs.items() if len(x.centres)}
        solutions = {name: ridge.solve(x.among_centres(), examples) for name, x in alive.items()}
        self._hold_vote(solutions, examples)
        return self._adopt(solutions, examples, self.labels, ~self.copied | self.copied.all())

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


class RobustOnePass(OnePass):
    """It also fits disturbed copies of some series, and knows which series are familiar."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.familiarity = Familiarity()

    def _begin(self, batches: Batches, order: Tensor, groups: Tensor, generator: torch.Generator) -> Tensor:
        sample = sample_of(batches, order)
        if not len(self.votes):
            self.familiarity = Familiarity()
            self.features.fit(sample, generator)
        self.familiarity.add(sample, groups[order], generator)
        return order[: disturbance.MOST_COPIES]


def _standing_for_all(examples: Examples, labels: Tensor, rows: Tensor) -> Examples:
    """Some examples, weighted to undo the favour that rare classes had when they were chosen."""
    weights = _weights_for_all(examples.weights, labels, rows)
    return examples.take(rows)._replace(weights=weights / weights.mean())


def _weights_for_all(weights: Tensor, labels: Tensor, rows: Tensor) -> Tensor:
    classes = torch.zeros(len(labels), dtype=torch.long) if labels.is_floating_point() else labels
    own = classes[rows]
    return weights[rows] * classes.bincount(weights)[own] / own.bincount(weights[rows])[own]
