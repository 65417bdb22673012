"""The two stages of a calibration: a sweep of the global coupling, then gradients through the simulator.

Every region starts as `Mode.standard(0.25)` with noise. The second stage fits each region's γ, ω, strength of
β, noise and input gain, and a gain on each edge, which keeps its sign. Its loss is the squared difference
from the subjects' mean connectivity, less the correlation with it. A quarter of its time step gives a
connectivity that correlates 0.9997 with its own.
"""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from tqdm import tqdm

from wetcow_torch import Mode, analysis

from ..optimizer import OverflowGuard
from .model import NetworkModel
from .scores import mean_score

Item = TypeVar("Item")

_GAMMA, _NOISE = 0.25, 0.1
_LONGEST_PIECE = 5000  # of a long run, in model time
_COUPLINGS = (0.1, 0.2, 0.4, 0.6, 0.8, 1.0, 1.3, 1.6, 2.0, 2.5)
_MAX_ROW_SUM = 3.0  # With the bounds on the constants, it keeps the fixed step stable.
# γ plus the row sum, over ω. Near 2 the regions can lock at rest, and gradients no longer lead back.
_MAX_EXCITATION = 1.5
_MAX_BETA = 1.1  # times the standard mode's; past 1.34 a mode is unbounded
_MAX_STEP = 0.1
_REGION_RATE, _EDGE_RATE = 0.05, 0.3  # Adam's learning rates
_WARM_UP_STEPS = 5
_ERROR_WEIGHT = 20  # about 1 over the variance of a measured connectivity
_MAX_GRADIENT = 0.1  # Below the usual norm, since a noisy run's gradient has a heavy tail.


@dataclass(frozen=True)
class Recipe:
    steps: int = 300
    duration: float = 400.0  # of each step's simulation
    beta: bool = True


class Seeds:
    """A new seed for each simulation, so that none is scored on noise that it was fitted on."""

    def __init__(self, seed: int) -> None:
        self._next = int(np.random.default_rng(seed).integers(2**31))

    def draw(self) -> int:
        self._next += 1
        return self._next


def uniform_model(weights: Tensor, delays: Tensor | None, time_unit: float, recipe: Recipe) -> NetworkModel:
    """The same mode in every region, and a largest row sum of 1."""
    mode = Mode.standard(_GAMMA)
    if not recipe.beta:
        mode = Mode(mode.gamma, mode.omega, mode.alpha, 0j, 0j)
    noise = torch.tensor(_NOISE, dtype=torch.float64)
    return NetworkModel(mode, weights / weights.abs().sum(1).max(), noise, _MAX_STEP, time_unit, delays)


def long_run_connectivity(model: NetworkModel, duration: float, seeds: Seeds) -> np.ndarray:
    """In pieces of equal length, so that memory does not grow with the duration."""
    pieces = int(np.ceil(duration / _LONGEST_PIECE))
    runs = (model.activity(duration / pieces, seeds.draw()) for _ in range(pieces))
    return np.asarray(sum(analysis.functional_connectivity(x) for x in runs)) / pieces


def sweep_coupling(
    model: NetworkModel, subjects: list[np.ndarray], duration: float, seeds: Seeds
) -> dict[float, float]:
    """Each global coupling's score. All get the same noise, so that it does not decide between them."""
    seed, scores = seeds.draw(), {}
    for coupling in _progress(_COUPLINGS, "coupling"):
        x = coupled(model, coupling).activity(duration, seed)
        scores[coupling] = mean_score(analysis.functional_connectivity(x).numpy(), subjects)
    return scores


def coupled(model: NetworkModel, coupling: float) -> NetworkModel:
    return replace(model, adjacency=coupling * model.adjacency)


def fit_by_gradient(
    start: NetworkModel, target: np.ndarray, recipe: Recipe, seeds: Seeds
) -> tuple[NetworkModel, list[float]]:
    """The fitted model, and each step's correlation with `target`, whose NaNs are left out."""
    rows, columns = np.nonzero(np.triu(np.isfinite(target), 1))
    wanted = torch.from_numpy(target[rows, columns])
    departures, history = _Departures(start), []
    groups = [
        {"params": [departures.regions], "lr": _REGION_RATE},
        {"params": [departures.edges], "lr": _EDGE_RATE},
    ]
    optimizer = torch.optim.Adam(groups, betas=(0.8, 0.95), eps=1e-12)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimizer, lambda step: min((step + 1) / _WARM_UP_STEPS, 1, 2 * (1 - step / max(1, recipe.steps)))
    )
    guard = OverflowGuard()
    for step in (bar := _progress(range(recipe.steps), "gradient")):
        x = departures.model().activity(recipe.duration, seeds.draw())
        simulated = analysis.functional_connectivity(x)[rows, columns]
        correlation = analysis.functional_connectivity(torch.stack([simulated, wanted], 1))[0, 1]
        # The correlation alone would leave the level of the connectivity free.
        loss = _ERROR_WEIGHT * (simulated - wanted).square().mean() - correlation
        optimizer.zero_grad()
        loss.backward()
        if (norm := guard.checked_norm(departures.parameters(), step)) is not None:
            nn.utils.clip_grads_with_norm_(departures.parameters(), _MAX_GRADIENT, norm)
        optimizer.step()
        schedule.step()
        history.append(correlation.item())
        progress = f"correlation with the training mean {history[-1]:.3f}"
        bar.set_postfix_str(progress, refresh=False)
        if bar.disable and (step + 1) % max(1, recipe.steps // 5) == 0:
            print(f"Step {step + 1} of {recipe.steps}: {progress}.", flush=True)
    with torch.no_grad():
        return departures.model(), history


class _Departures(nn.Module):
    """How far each region and edge is from a uniform model. Every value gives a bounded network."""

    def __init__(self, start: NetworkModel) -> None:
        super().__init__()
        self.start = start
        self.regions = nn.Parameter(torch.zeros(5, len(start.adjacency), dtype=torch.float64))
        self.edges = nn.Parameter(torch.zeros_like(start.adjacency))

    def model(self) -> NetworkModel:
        start, (gamma, omega, beta, noise, input_gain) = self.start, self.regions
        adjacency = start.adjacency * (self.edges + input_gain[:, None]).clamp(max=30).exp()
        adjacency = adjacency / (adjacency.abs().sum(1, keepdim=True) / _MAX_ROW_SUM).clamp(min=1)
        omega = start.mode.omega * (0.5 * torch.tanh(omega)).exp()
        gamma = start.mode.gamma + 2 * torch.tanh(gamma / 2)
        gamma = torch.minimum(gamma, _MAX_EXCITATION * omega - adjacency.abs().sum(1))
        beta_scale = _MAX_BETA * torch.sigmoid(2 * beta - np.log(_MAX_BETA - 1))
        mode = Mode(
            gamma, omega, start.mode.alpha, start.mode.beta_a * beta_scale, start.mode.beta_adag * beta_scale
        )
        return replace(start, mode=mode, adjacency=adjacency, noise=start.noise * torch.tanh(noise).exp())


def _progress(items: Iterable[Item], stage: str) -> "tqdm[Item]":
    return tqdm(items, desc=stage, disable=not sys.stderr.isatty())
