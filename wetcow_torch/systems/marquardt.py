"""Levenberg–Marquardt on a free run's error, for any model that can give one step's derivatives."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from wetcow_torch.solvers.cpu.cache import cached_jit

_VALUES_AT_ONCE = 2**21  # of the Jacobian, which is never held whole


class Stretches(NamedTuple):
    """Standardised (steps, batch, channels). NaN in ``y`` is not scored."""

    u: Tensor
    y: Tensor


@cached_jit(fastmath=True)
def _carry(by_state: Any, by_row: Any, inputs: Any, rows: Any, columns: Any, carried: Any, out: Any) -> None:
    """``S ← A·S + B`` through the steps, where S is the state's derivative by every weight."""
    batch, size, count = carried.shape
    new = np.empty((by_state.shape[1], count))
    for sample in range(len(by_state)):
        old = carried[sample % batch]
        for i in range(len(new)):
            line, slope, x = new[i], by_row[sample, i], inputs[sample]
            for k in range(len(rows)):
                line[k] = slope[rows[k]] * x[columns[k]]
            line[len(rows) :] = 0.0
            for j in range(size):
                factor, source = by_state[sample, i, j], old[j]
                for k in range(count):
                    line[k] += factor * source[k]
        for i in range(len(new)):
            target = old[i] if i < size else out[sample, i - size]
            for k in range(count):
                target[k] = new[i, k] if abs(new[i, k]) > 1e-100 else 0.0


def jacobians(model: Any, u: Tensor, start: Tensor, own_starts: bool) -> Iterator[tuple[slice, Tensor]]:
    """For some steps at a time, the outputs' derivatives by the free weights and any ``own_starts``."""
    (steps, batch, _), size, outputs = u.shape, start.shape[1], model.head.out_features
    count = sum(each.numel() for each in model.free())
    carried = np.zeros((batch, size, count + own_starts * start.numel()))
    if own_starts:
        carried[..., count:] = np.eye(start.numel()).reshape(batch, size, -1)
    before = torch.cat([start[None], model(u, start)[1][:-1]])
    chunk = max(_VALUES_AT_ONCE // (batch * outputs * max(carried.shape[2], 256)), 1)
    for first in range(0, steps, chunk):
        some = slice(first, first + chunk)
        by_state, slopes = model.linearised(u[some].flatten(0, 1), before[some].flatten(0, 1))
        rows, columns, row, column = [], [], 0, 0
        for by_row, inputs in slopes:
            grid = np.indices((by_row.shape[2], inputs.shape[1])).reshape(2, -1)
            rows.append(row + grid[0])
            columns.append(column + grid[1])
            row, column = row + by_row.shape[2], column + inputs.shape[1]
        out = np.empty((len(by_state), outputs, carried.shape[2]))
        joined = (torch.cat(each, -1).numpy() for each in zip(*slopes, strict=True))
        places = (np.concatenate(each).astype(np.uint32) for each in (rows, columns))
        _carry(by_state.contiguous().numpy(), *joined, *places, carried, out)
        yield some, torch.from_numpy(out).flatten(0, 1)


class Marquardt:
    """Changes ``model``'s free weights in place, and ``start`` too if the stretches have their
    ``own_starts``.

    The penalty is ``strength`` times what the model's priors give when the present error is taken for noise.
    """

    fixed_noise = 0.0  # in place of that, if the error falls by learning the samples by heart

    def __init__(
        self, model: Any, data: Stretches, start: Tensor, own_starts: bool, strength: float, longest: int
    ) -> None:
        model.constrain(longest)
        self._longest = longest
        self.model, self.data, self.start, self.own_starts = model, data, start, own_starts
        self._free = [*model.free(), *[start] * own_starts]
        priors = [*model.priors(), *[torch.full_like(start, 0.01)] * own_starts]
        self._priors = strength * torch.cat([each.flatten() for each in priors]).double()
        self._damping, self._scale = 1e-3, torch.zeros_like(self._priors)
        self.errors = self._errors()

    def _errors(self) -> Tensor:
        errors = self.model(self.data.u, self.start)[0] - self.data.y
        return errors.where(~self.data.y.isnan(), 0).double()

    def _put(self, weights: Tensor) -> None:
        for target, values in zip(self._free, weights.split([x.numel() for x in self._free]), strict=True):
            target.copy_(values.view(target.shape))
        self.model.constrain(self._longest)

    def noise(self) -> float:
        """The error's variance, times how many samples it takes to change: so many count as one."""
        errors = self.errors
        squares = errors.square().sum().item()
        alike = (errors[1:] * errors[:-1]).sum().item() / max(squares, 1e-300)
        lasting = min((1 + alike) / max(1 - alike, 1e-9), len(errors) / 30)
        return squares / int((~self.data.y.isnan()).sum()) * max(lasting, 1)

    def step(self) -> float:
        """The share by which the penalised error fell, which is 0 if no step could lower it."""
        weights, penalty = (
            torch.cat([x.flatten() for x in self._free]).double(),
            (self.fixed_noise or self.noise()) * self._priors,
        )
        curvature, slope = penalty.diag(), penalty * weights
        for some, jacobian in jacobians(self.model, self.data.u, self.start, self.own_starts):
            jacobian[self.data.y[some].isnan().flatten()] = 0
            curvature += torch.from_numpy(
                jacobian.numpy().T @ jacobian.numpy()
            )  # which NumPy knows is symmetric
            slope += jacobian.T @ self.errors[some].flatten()
        if not (curvature.isfinite().all() and slope.isfinite().all()):
            return 0.0
        self._scale = torch.maximum(0.5 * self._scale, curvature.diagonal())
        scale = (self._scale + 1e-9 * self._scale.median() + 1e-30).sqrt()
        curvature, slope = curvature / scale / scale[:, None], slope / scale

        def tried(damping: float) -> tuple[float, float, Tensor, Tensor]:
            root, failed = torch.linalg.cholesky_ex(curvature + damping * torch.eye(len(slope)))
            moved = weights - torch.cholesky_solve(slope[:, None], root)[:, 0] / scale
            self._put(moved)
            errors = self._errors()
            cost = (errors.square().sum() + penalty @ moved.square()).nan_to_num(torch.inf).item()
            return torch.inf if failed else cost, damping, moved, errors

        # A run costs far less than its Jacobian, so each step searches for its damping.
        before = (self.errors.square().sum() + penalty @ weights.square()).item()
        best = tried(self._damping / 3)
        factor = 0.2 if best[0] < before else 4.0
        while 1e-11 < best[1] * factor < 1e5:
            other = tried(best[1] * factor)
            if best[0] < before and other[0] >= best[0]:
                break
            best = other
        if not best[0] < before:
            self._put(weights)
            return 0.0
        cost, self._damping, moved, self.errors = best
        self._put(moved)
        return 1 - cost / before
