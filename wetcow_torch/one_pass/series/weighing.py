"""How much each band of a family counts, and each family."""

import torch
from scipy.optimize import nnls
from scipy.special import chdtri
from torch import Tensor

from wetcow_torch.one_pass.series.ridge import Examples

_MEASURED = 256  # examples, on which a band's kernel is measured
_LEAST, _CHANCE = 0.01, 0.75  # the weight of a band with no evidence, and the evidence that counts as none
_LUCKY, _HALF_EXCESS = (
    0.1,
    20.0,
)  # features that stand out by chance, and the excess that earns half the weight
_OUTSTANDING = 0.15  # the most weight for such features, where the bands have 1
_PRIOR_EXAMPLES = 2.0  # the pull towards weights that follow each family's own score, as so many examples
_NEGLIGIBLE = 0.02  # of the vote


def band_weights(
    features: Tensor, deviations: Tensor, bands: Tensor, examples: Examples, seen: Tensor
) -> Tensor:
    """Gains for standardised features, for each row of ``seen``, which says whose labels may be used.

    A band counts by how many deviations its kernel's agreement with the labels stands above chance.
    """
    shares = seen * examples.weights
    means = shares @ examples.targets / shares.sum(1, keepdim=True).clamp(min=1e-30)
    wanted = (shares[..., None] * (examples.targets - means[:, None])).float()  # (rows, examples, outputs)
    flat, own = wanted.transpose(0, 1).flatten(1), wanted.square().sum(-1)
    agreements, spreads, sizes = [], [], []
    for band, deviation in zip(
        features.split(bands.tolist(), 1), deviations.split(bands.tolist()), strict=True
    ):
        band = band * deviation
        lengths, kernel = band.square().sum(1), band[:_MEASURED] @ band[:_MEASURED].T
        agreements.append((band.T @ flat).square().sum(0).view(len(seen), -1).sum(1) - own @ lengths)
        spreads.append(kernel.fill_diagonal_(0).double().square().mean().sqrt().float())
        sizes.append(lengths.mean())
    spread, size = torch.stack(spreads), torch.stack(sizes)
    chance = 2**0.5 * (wanted.mT @ wanted).norm(dim=(1, 2))[:, None] * spread
    evidence = (torch.stack(agreements, 1) / chance).nan_to_num(0, 0, 0)
    weights = torch.where(spread > 0, ((evidence - _CHANCE).clamp(min=0) + _LEAST) / spread, 0)
    weights /= (weights @ size)[:, None].clamp(min=1e-30)
    return (weights.repeat_interleave(bands, 1) * deviations.square() + _outstanding(features, wanted)).sqrt()


def _outstanding(features: Tensor, wanted: Tensor) -> Tensor:
    """Further weight for single features that agree with the labels more than any would by chance.

    A rhythm on one channel of hundreds is otherwise lost in its band.
    """
    spread = wanted.mT @ wanted
    total = spread.diagonal(0, 1, 2).sum(1, keepdim=True).clamp(min=1e-30)
    freedom = (total / spread.norm(dim=(1, 2))[:, None]).square().nan_to_num(1, 1).clamp(min=1)
    chi_squared = (wanted.mT @ features).square().sum(1) * freedom / total
    excess = (chi_squared - torch.from_numpy(chdtri(freedom.numpy(), _LUCKY / features.shape[1]))).clamp(
        min=0
    )
    return _OUTSTANDING * excess / (excess.sum(1, keepdim=True) + _HALF_EXCESS)


def vote(left_out: Tensor, examples: Examples) -> Tensor:
    """A weight for each of the ``(families, examples, outputs)`` scores' differences from the mean target.

    It is the non-negative fit of those scores to the targets, drawn towards weights that follow their R².
    """
    roots, mean, errors = examples.weights.sqrt()[:, None], examples.mean, examples.error(left_out)
    prior = (1 - errors / examples.error(mean)).nan_to_num(0, 0, 0).clamp(min=1e-3) ** 3
    pull = (_PRIOR_EXAMPLES * errors.min() * len(mean) + 1e-12).sqrt()
    design = torch.cat([(roots * (left_out - mean)).flatten(1).T, pull * torch.eye(len(left_out))])
    wanted = torch.cat([(roots * (examples.targets - mean)).flatten(), pull * prior / prior.sum()])
    weights = torch.from_numpy(nnls(design.numpy(), wanted.numpy())[0])
    if weights.sum() < _NEGLIGIBLE:  # Nothing beats the mean, but the scores must still rank the classes.
        weights = _NEGLIGIBLE * prior / prior.sum()
    return weights * (weights >= _NEGLIGIBLE * weights.sum())


def voted(left_out: Tensor, examples: Examples) -> Tensor:
    """Each example's score, by a vote that its fold had no part in."""
    scores = examples.mean.repeat(len(examples.folds), 1)
    for fold in examples.folds.unique() if (examples.folds != examples.folds[0]).any() else ():
        rows = examples.folds == fold
        weights = vote(left_out[:, ~rows], examples.take(~rows))
        scores[rows] += torch.tensordot(weights, left_out[:, rows] - examples.mean, 1)
    return scores
