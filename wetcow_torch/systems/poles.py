"""A linear start: the pole that best explains what is left of the output, and a model's own poles."""

import itertools
import math

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor

from wetcow_torch.systems.marquardt import Stretches
from wetcow_torch.systems.modes import Modes

_FAINT = 0.02  # of the strongest pole's peak, below which one is not reported


def _grid(steps: int) -> np.ndarray:
    frequencies = np.geomspace(min(6 / steps, 0.1), 3.0, 40)
    ringing = [frequencies * complex(-ratio, 1) for ratio in (0.06, 0.5)]
    return np.concatenate([*ringing, np.geomspace(0.1 / steps, 3.0, 16) * complex(-1, 0.05)])


def _response(pole: complex, forcing: np.ndarray) -> np.ndarray:
    return lfilter([np.exp(pole)], [1, -np.exp(pole)], forcing, axis=0)


def _parts(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag], -1)


def with_another_mode(old: Modes | None, data: Stretches, own_starts: bool) -> tuple[Modes, Tensor]:
    """A linear model with its head solved, and a start state for each stretch."""
    u, y = data.u.double().numpy(), data.y.double().numpy()
    steps, batch, inputs = u.shape
    known, forced = ~np.isnan(y).all(-1), np.concatenate([u, np.ones((steps, batch, 1))], -1)
    target = np.nan_to_num(y[known])
    poles = np.zeros(0, complex) if old is None else old.poles.numpy().astype(complex)
    weights = np.zeros((0, inputs + 1), complex) if old is None else old.forcing.numpy().astype(complex)

    def fading(pole: complex) -> np.ndarray:
        """What each stretch's own start would add."""
        return (np.exp(pole * np.arange(1, steps + 1))[:, None, None] * np.eye(batch))[
            ..., : batch * own_starts
        ]

    present = [
        np.concatenate([_response(p, forced @ w[:, None]), fading(p)], -1)
        for p, w in zip(poles, weights, strict=True)
    ]
    basis = np.linalg.qr(np.concatenate([forced, *map(_parts, present)], -1)[known])[0]
    left = target - basis @ (basis.T @ target)

    def explained(pole: complex) -> tuple[float, np.ndarray]:
        columns = _parts(np.concatenate([_response(pole, forced), fading(pole)], -1)[known])
        ridge = 1e-7 * np.square(columns).sum(0) + 1e-12
        columns -= basis @ (basis.T @ columns)
        solved = np.linalg.solve(columns.T @ columns + np.diag(ridge), columns.T @ left)
        return float((solved * (columns.T @ left)).sum()), solved

    pole = max(_grid(steps), key=lambda each: explained(each)[0])
    real, imaginary = np.split(explained(pole)[1], 2)
    # A mode has one pattern of inputs, whichever output reads it.
    residue = (real - 1j * imaginary)[: inputs + 1]
    pattern = residue @ np.linalg.svd(residue[:inputs])[2][0].conj()
    poles, weights = np.append(poles, pole), np.vstack([weights, pattern + 1e-9])
    modes = np.concatenate(
        [_response(p, forced @ w[:, None]) for p, w in zip(poles, weights, strict=True)], -1
    )
    sizes = np.sqrt(np.square(np.abs(modes[known])).mean(0)) + 1e-12

    model = Modes(inputs, y.shape[2], len(poles))
    model.set_modes(*(torch.tensor(x, dtype=torch.complex64) for x in (poles, weights / sizes[:, None])))
    read = np.concatenate([_parts(modes / sizes), forced], -1)
    starts = np.stack([fading(p) for p in poles], -1)  # (steps, batch, stretch, modes)
    columns = np.concatenate([read, _parts(starts).reshape(steps, batch, -1)], -1)[known]
    solved = np.linalg.solve(
        columns.T @ columns + 1e-7 * len(columns) * np.eye(columns.shape[1]), columns.T @ target
    )
    head, start = solved[: read.shape[2]].T, np.zeros((batch, len(poles)), complex)
    model.head.weight.data[:], model.head.bias.data[:] = torch.tensor(head[:, :-1]), torch.tensor(head[:, -1])
    if own_starts:
        seen = solved[read.shape[2] :].reshape(batch, 2, len(poles), -1)
        reading = (head[:, : len(poles)] - 1j * head[:, len(poles) : 2 * len(poles)]).T
        start = ((seen[:, 0] - 1j * seen[:, 1]) * reading.conj()).sum(-1) / (
            np.square(np.abs(reading)).sum(-1) + 1e-6
        )
    return model, torch.tensor(_parts(start), dtype=torch.float32)


def with_a_rectified_mode(old: Modes, data: Stretches) -> Modes:
    """One more mode, which nothing reads yet: the one whose squares best explain what ``old`` leaves.

    No linear fit can find the resonance in front of a rectifier.
    """
    errors = (data.y - old(data.u, data.u.new_zeros(data.u.shape[1], 2 * old.modes))[0]).double().numpy()
    u, known = data.u.double().numpy(), ~np.isnan(errors).all(-1)

    def explained(pole: complex, channel: int) -> float:
        z = _response(pole, u[..., channel])[known]
        squares = np.stack([z.real**2, z.real * z.imag, z.imag**2], 1)
        return float(
            np.square(np.linalg.qr(squares - squares.mean(0))[0].T @ np.nan_to_num(errors[known])).sum()
        )

    pole, channel = max(itertools.product(_grid(len(u)), range(u.shape[2])), key=lambda x: explained(*x))
    forcing = torch.eye(u.shape[2] + 1)[channel, None] / float(_response(pole, u[..., channel]).std())
    model = Modes(u.shape[2], errors.shape[2], old.modes + 1)
    model.set_modes(torch.cat([old.poles, old.poles.new_tensor([pole])]), torch.cat([old.forcing, forcing]))
    return model


def memory_of(model: Modes) -> float:
    """The steps in which its slowest mode fades to 1/e."""
    return 1 / max(-model.poles.real.max().item(), 1e-9)


def at_rest(model: Modes, u: Tensor, steps: int) -> Tensor:
    """The states that constant inputs of (batch, inputs) lead to in so many steps."""
    return model(u.expand(steps, -1, -1), u.new_zeros(len(u), 2 * model.modes))[1][-1]


def resonances(model: Modes, state: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """Cycles a step, and damping ratios, of small motions about a state under the mean input.

    The terms shift the modes, so these come from the whole step's derivative. A pole that only fades has
    frequency 0 and ratio 1.
    """
    by_state, _ = model.linearised(state.new_zeros(1, model.cell.input_size), state[None])
    size, matrix = len(state), by_state[0].double().numpy()
    values, vectors = np.linalg.eig(matrix[:size])
    driven = torch.autograd.functional.jacobian(
        lambda u: model(u[None, None], state[None])[1].flatten(), state.new_zeros(model.cell.input_size)
    )
    seen = np.linalg.norm(matrix[size:] @ vectors, axis=0)
    reached = np.linalg.norm(np.linalg.pinv(vectors) @ driven.double().numpy(), axis=1)
    peaks = seen * reached / np.maximum(1 - np.abs(values), 1e-4)
    poles = np.log(values[(peaks >= _FAINT * peaks.max()) & (values.imag >= 0) & (values != 0)] + 0j)
    frequencies = np.where(poles.imag > 0, np.abs(poles), 0) / (2 * math.pi)
    order = frequencies.argsort()
    return frequencies[order], (-poles.real / np.maximum(np.abs(poles), 1e-30))[order] + (poles[order] == 0)
