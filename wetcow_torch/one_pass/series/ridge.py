"""Kernel ridge regression with an intercept, and its scores on examples that it has not seen."""

from typing import NamedTuple

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.sampling import FOLDS

_PENALTIES = torch.logspace(-5, 1.5, 14, dtype=torch.float64, device="cpu")
MOST_TRIED = 512  # examples, on which every penalty is tried
_SMALL = 128  # rows of a matrix that is not worth halving


class Examples(NamedTuple):
    targets: Tensor  # (examples, outputs), in float64
    weights: Tensor  # with a mean of 1
    groups: Tensor | None  # which are left out whole
    folds: Tensor
    copies: int = 0  # So many of the first examples are disturbed copies of those that follow them, in turn.

    def take(self, rows: Tensor) -> "Examples":
        groups = None if self.groups is None else self.groups[rows]
        return Examples(self.targets[rows], self.weights[rows], groups, self.folds[rows])

    @property
    def mean(self) -> Tensor:
        return self.weights @ self.targets / self.weights.sum()

    def error(self, scores: Tensor) -> Tensor:
        """The mean squared one, for scores of ``(..., examples, outputs)``."""
        return (scores - self.targets).square().mean(-1) @ self.weights / self.weights.sum()


class Solution(NamedTuple):
    weight: Tensor  # (centres, outputs)
    bias: Tensor
    penalty: Tensor
    left_out: Tensor  # each example's score by a fit without it, or without its group


def solve(kernel: Tensor, examples: Examples, penalty: Tensor | None = None) -> Solution:
    """With every example as a centre. If no penalty is given, the left-out scores choose it."""
    if penalty is None and len(kernel) > MOST_TRIED:
        some = examples.take(torch.arange(MOST_TRIED))
        penalty = solve(
            kernel[:MOST_TRIED, :MOST_TRIED], some._replace(weights=some.weights / some.weights.mean())
        ).penalty
    roots = examples.weights.sqrt()[:, None]
    kernel, both = (
        (roots * kernel).mul_(roots.T),
        roots * torch.cat([examples.targets, torch.ones_like(roots)], 1),
    )
    if penalty is None:  # The inverse of the kernel plus a penalty is `basis * shrunk @ basis.T`.
        penalties, (spectrum, basis) = _PENALTIES, torch.linalg.eigh(kernel)
        shrunk = 1 / (spectrum.clamp(min=0) + penalties[:, None])
        solved = basis @ (shrunk[..., None] * (basis.T @ both)).transpose(0, 1).flatten(1)
        solved = solved.unflatten(1, (len(penalties), -1)).transpose(0, 1)
    else:
        basis = _inverse_root(kernel, penalty).T
        penalties, solved = penalty[None], (basis @ (basis.T @ both))[None]

    def blocks(rows: Tensor) -> Tensor:
        """Of the inverse, as ``(penalties, groups, size, size)``."""
        if penalty is not None:
            return ((own := basis[rows]) @ own.mT)[None]
        if rows.shape[1] <= 2:
            return ((basis[rows][:, None] * basis[rows][:, :, None]) @ shrunk.T).movedim(-1, 0)
        return torch.stack([(basis[rows] * each) @ basis[rows].mT for each in shrunk])

    ones, total = solved[..., -1:], roots.T @ solved[..., -1:]
    bias = roots.T @ solved[..., :-1] / total
    weight = solved[..., :-1] - ones * bias
    groups = torch.arange(len(kernel)) if examples.groups is None else examples.groups
    _, places, sizes = groups.unique(return_inverse=True, return_counts=True)
    errors, order = torch.empty_like(weight), places.argsort()
    for size in sizes.unique().tolist():
        rows = order[sizes[places[order]] == size].view(-1, size)
        own = blocks(rows) - ones[:, rows] @ ones[:, rows].mT / total[:, None]
        errors[:, rows] = torch.linalg.solve_ex(own, weight[:, rows])[0].nan_to_num(0, 0, 0)
    left_out = examples.targets - errors / roots
    best = examples.error(left_out).argmin()
    return Solution(roots * weight[best], bias[best, 0], penalties[best], left_out[best])


def _inverse_root(kernel: Tensor, penalty: Tensor) -> Tensor:
    """The inverse of ``_root``. By halves it is mostly products, which are quicker than solving."""
    found = torch.zeros_like(kernel).T

    def fill(target: Tensor, matrix: Tensor) -> bool:
        if len(matrix) <= _SMALL:
            identity = torch.eye(len(matrix), dtype=matrix.dtype)
            root, failed = torch.linalg.cholesky_ex(matrix + penalty * identity)
            target.copy_(torch.linalg.solve_triangular(root, identity, upper=False))
            return not failed
        a, b = slice(len(matrix) // 2), slice(len(matrix) // 2, None)
        if not fill(target[a, a], matrix[a, a]):
            return False
        below = matrix[b, a] @ target[a, a].T
        sound = fill(target[b, b], matrix[b, b].addmm(below, below.T, alpha=-1))
        target[b, a].addmm_(target[b, b], below @ target[a, a], alpha=-1)
        return sound

    return found if fill(found, kernel) or penalty >= 1e6 else _inverse_root(kernel, 10 * penalty)


def _root(matrix: Tensor, penalty: Tensor, penalised: Tensor) -> Tensor:
    """Cholesky's, of the matrix with its penalty. That is raised if rounding has left the sum indefinite."""
    root, failed = torch.linalg.cholesky_ex(matrix + penalty * penalised)
    return _root(matrix, 10 * penalty, penalised) if failed and penalty < 1e6 else root


class Sums:
    """The same fit to any number of examples, from sums over each fold. Only some examples are centres."""

    def __init__(self, kernel: Tensor, outputs: int) -> None:
        size, self.offset = len(kernel) + 1, kernel.mean(0)
        self.penalised = torch.block_diag(kernel + 1e-5 * torch.eye(size - 1), kernel.new_zeros(1, 1))
        self.products = kernel.new_zeros(FOLDS, size, size + outputs)

    def _design(self, similarities: Tensor) -> Tensor:
        return torch.cat([similarities - self.offset, similarities.new_ones(len(similarities), 1)], 1)

    def add(self, similarities: Tensor, examples: Examples) -> None:
        """The examples are all of one fold."""
        design = self._design(similarities)
        self.products[examples.folds[0]].addmm_(
            design.T * examples.weights, torch.cat([design, examples.targets], 1)
        )

    def solve(self, penalty: Tensor, similarities: Tensor, scored: Examples) -> Solution:
        """The penalty is near the given one, and is chosen on the ``scored``, each with its fold left out."""
        design, total, size = self._design(similarities), self.products.sum(0), len(self.penalised)

        def weights(products: Tensor, penalty: Tensor) -> Tensor:
            return torch.cholesky_solve(
                products[:, size:], _root(products[:, :size], penalty, self.penalised)
            )

        penalties = penalty * torch.tensor([0.1, 1, 10], dtype=torch.float64)
        left_out = design.new_empty(len(penalties), *scored.targets.shape)
        for fold in scored.folds.unique():
            rows, rest = scored.folds == fold, total - self.products[fold]
            left_out[:, rows] = torch.stack([design[rows] @ weights(rest, each) for each in penalties])
        best = scored.error(left_out).argmin()
        found = weights(total, penalties[best])
        return Solution(found[:-1], found[-1] - self.offset @ found[:-1], penalties[best], left_out[best])
