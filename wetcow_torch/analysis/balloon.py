"""One node's Balloon–Windkessel model in classical Runge-Kutta steps, and their exact reverse, in numba.

A state is ``(s, f, v, q)``: the dilating signal, the blood's flow, its volume, and its deoxyhaemoglobin.
"""

import math
from typing import Any

import numba
import numpy as np

from wetcow_torch.solvers.cpu.cache import cached_jit

State = tuple[float, float, float, float]

_DECAY, _FEEDBACK, _TRANSIT, _STIFFNESS, _EXTRACTION, _RESTING_VOLUME = 0.65, 0.41, 0.98, 0.32, 0.34, 0.02
_K1, _K2, _K3 = 7 * _EXTRACTION, 2.0, 2 * _EXTRACTION - 0.2
_LOG_UNEXTRACTED = math.log(1 - _EXTRACTION)
_LONGEST_STEP = 0.05  # seconds
_inner = numba.njit(error_model="numpy")
_jit = cached_jit(error_model="numpy")


def signal(states: np.ndarray) -> np.ndarray:
    _, _, v, q = states.T
    return _RESTING_VOLUME * (_K1 * (1 - q) + _K2 * (1 - q / v) + _K3 * (1 - v))


def signal_slopes(states: np.ndarray) -> np.ndarray:
    _, _, v, q = states.T
    return _RESTING_VOLUME * np.stack([0 * v, 0 * v, _K2 * q / v**2 - _K3, -_K1 - _K2 / v], axis=1)


@_inner
def _plus(a: State, scale: float, b: State) -> State:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2], a[3] + scale * b[3]


@_inner
def _field(state: State, activity: float) -> State:
    s, f, v, q = state
    clearance = v ** (1 / _STIFFNESS - 1)
    supply = f * (1 - math.exp(_LOG_UNEXTRACTED / f)) / _EXTRACTION
    dilation = activity - _DECAY * s - _FEEDBACK * (f - 1)
    return dilation, s, (f - v * clearance) / _TRANSIT, (supply - q * clearance) / _TRANSIT


@_inner
def _field_pulled_back(state: State, pull: State) -> State:
    """``pull`` times the field's Jacobian. The activity's share is ``pull[0]``."""
    _, f, v, q = state
    on_v, on_q = pull[2] / _TRANSIT, pull[3] / _TRANSIT
    clearance, exponent = v ** (1 / _STIFFNESS - 1), _LOG_UNEXTRACTED / f
    supply_slope = (1 - math.exp(exponent) * (1 - exponent)) / _EXTRACTION
    return (
        pull[1] - _DECAY * pull[0],
        on_v + supply_slope * on_q - _FEEDBACK * pull[0],
        -clearance * (on_v / _STIFFNESS + (1 / _STIFFNESS - 1) * q / v * on_q),
        -clearance * on_q,
    )


@_inner
def _step(state: State, h: float, activity: float, rise: float) -> tuple[State, State, State, State]:
    """The next state, and the three trial states on the way. The activity grows by ``rise`` meanwhile."""
    k1 = _field(state, activity)
    second = _plus(state, h / 2, k1)
    k2 = _field(second, activity + rise / 2)
    third = _plus(state, h / 2, k2)
    k3 = _field(third, activity + rise / 2)
    fourth = _plus(state, h, k3)
    total = _plus(_plus(_plus(k1, 2.0, k2), 2.0, k3), 1.0, _field(fourth, activity + rise))
    return _plus(state, h / 6, total), second, third, fourth


def _counts(activity: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The steps in each gap: enough for the fastest that the volume can relax under this activity."""
    greatest_flow = 1 + 1.4 * np.abs(activity).max() / _FEEDBACK  # 1.4 allows for its overshoot.
    fastest_rate = greatest_flow ** (1 - _STIFFNESS) / (_STIFFNESS * _TRANSIT)
    return np.ceil(gaps / min(_LONGEST_STEP, 1 / fastest_rate) * (1 - 1e-9)).astype(np.int64)


def solve(activity: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The state at each sample, from rest. It is cut short where the flow stops."""
    states = np.empty((len(activity), 4))
    return states[: _solve(activity, gaps, _counts(activity, gaps), states)]


def pull_back(activity: np.ndarray, gaps: np.ndarray, states: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """The gradient for the activity, from the gradients ``pulls`` for the states."""
    counts, gradient = _counts(activity, gaps), np.zeros_like(activity)
    _pull_back(activity, gaps, counts, states, pulls, np.empty((counts.max(initial=0), 4)), gradient)
    return gradient


@_inner
def _row(states: Any, index: int) -> State:
    return states[index, 0], states[index, 1], states[index, 2], states[index, 3]


@_inner
def _store(states: Any, index: int, state: State) -> None:
    states[index, 0], states[index, 1], states[index, 2], states[index, 3] = state


@_jit
def _solve(activity: Any, gaps: Any, counts: Any, states: Any) -> int:
    state = (0.0, 1.0, 1.0, 1.0)
    for gap in range(len(gaps)):
        _store(states, gap, state)
        h, rise = gaps[gap] / counts[gap], (activity[gap + 1] - activity[gap]) / counts[gap]
        for step in range(counts[gap]):
            state, second, third, fourth = _step(state, h, activity[gap] + step * rise, rise)
            if not (state[1] > 0 and second[1] > 0 and third[1] > 0 and fourth[1] > 0):
                return gap + 1
    _store(states, len(gaps), state)
    return len(states)


@_jit
def _pull_back(
    activity: Any, gaps: Any, counts: Any, states: Any, pulls: Any, starts: Any, gradient: Any
) -> None:
    zero = pull = (0.0, 0.0, 0.0, 0.0)
    for gap in range(len(gaps) - 1, -1, -1):
        count = counts[gap]
        h, rise = gaps[gap] / count, (activity[gap + 1] - activity[gap]) / count
        _store(starts, 0, _row(states, gap))
        for step in range(count - 1):
            _store(starts, step + 1, _step(_row(starts, step), h, activity[gap] + step * rise, rise)[0])
        pull = _plus(pull, 1.0, _row(pulls, gap + 1))
        for step in range(count - 1, -1, -1):
            first = _row(starts, step)
            _, second, third, fourth = _step(first, h, activity[gap] + step * rise, rise)
            outer, middle = _plus(zero, h / 6, pull), _plus(zero, h / 3, pull)
            on_fourth = _field_pulled_back(fourth, outer)
            on_k3 = _plus(middle, h, on_fourth)
            on_third = _field_pulled_back(third, on_k3)
            on_k2 = _plus(middle, h / 2, on_third)
            on_second = _field_pulled_back(second, on_k2)
            on_k1 = _plus(outer, h / 2, on_second)
            on_first = _field_pulled_back(first, on_k1)
            pull = _plus(
                _plus(_plus(_plus(pull, 1.0, on_first), 1.0, on_second), 1.0, on_third), 1.0, on_fourth
            )
            on_activity = on_k1[0] + on_k2[0] + on_k3[0] + outer[0]
            on_end = (step * on_activity + (on_k2[0] + on_k3[0]) / 2 + outer[0]) / count
            gradient[gap] += on_activity - on_end
            gradient[gap + 1] += on_end
