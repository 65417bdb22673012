"""Time ``simulate`` on 80 regions with delays and noise, beside neurolib's Hopf model at the same step.

Times are the process's CPU time on one thread, and the jobs take turns, so a busy machine slows all alike.
neurolib is optional. Without it, its rows are skipped and a made-up network stands in for its ``hcp`` data.

The equations differ. neurolib takes Euler steps, couples only x and rounds delays to whole steps. `simulate`
takes Heun steps, couples x and y, and interpolates.
"""

import argparse
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from records import saved
from timing import figure, print_hardware, print_table

from wetcow_torch import Mode, simulate

try:
    from neurolib.models.hopf import HopfModel
    from neurolib.utils.loadData import Dataset
except ImportError:
    HopfModel = Dataset = None

REGIONS, SETTINGS, STEPS = 80, 32, 10_000
STEP, SPEED, COUPLING, NOISE = 0.1, 20.0, 0.6, 0.01  # in ms and mm; all but the noise are neurolib's defaults
PRECISIONS = {"float64": torch.complex128, "float32": torch.complex64}


def connectome() -> tuple[Any, Any]:
    """Weights whose largest row sum is 1, and tract lengths."""
    if Dataset is None:
        places = np.random.default_rng(0).uniform(0, 190, (REGIONS, 3))
        lengths = np.linalg.norm(places[:, None] - places, axis=-1)
        weights = np.exp(-lengths / 40) * (lengths > 0)
    else:
        data = Dataset("hcp")
        weights, lengths = data.Cmat, data.Dmat
    return weights / weights.sum(1).max(), lengths


def by_neurolib(weights: Any, lengths: Any, settings: Sequence[tuple[float, float]]) -> None:
    """Only the integration, without the checks and copies of ``model.run``."""
    model = HopfModel(Cmat=weights, Dmat=lengths)
    for coupling, speed in settings:
        model.params.update(
            dt=STEP, duration=STEP * STEPS, K_gl=coupling, signalV=speed, sigma_ou=NOISE, coupling="additive"
        )
        model.integration(model.params)


def by_wetcow(
    adjacency: Any, delays: Any, dtype: torch.dtype, gradient: bool = False, every: int = 1
) -> None:
    gamma, noise = (torch.full((REGIONS,), value) for value in (0.05, NOISE))
    adjacency, delays = torch.tensor(adjacency), None if delays is None else torch.tensor(delays)
    for tensor in gamma, noise, adjacency, delays:
        if tensor is not None:
            tensor.requires_grad_(gradient)
    z0, t = (
        torch.full((REGIONS,), 0.1, dtype=dtype),
        STEP * torch.arange(0, STEPS + 1, every, dtype=torch.float64),
    )
    z = simulate(
        Mode.standard(gamma, 0.2), z0, t, adjacency, delays=delays, noise=noise, seed=0, max_step=STEP
    )
    if gradient:
        z.backward(z.detach())  # the gradient of half the sum of |z|²


def in_turns(jobs: Mapping[str, Callable[[], None]], turns: int) -> dict[str, float]:
    """Each job's median CPU time in ms."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(turns):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            times[name].append(time.process_time() - start)
    return {name: 1e3 * statistics.median(values) for name, values in times.items()}


def beside_neurolib(weights: Any, lengths: Any, turns: int) -> None:
    cases = {
        "one run": [(COUPLING, SPEED)],
        f"{SETTINGS} couplings": [(coupling, SPEED) for coupling in np.linspace(0.1, 1, SETTINGS)],
        f"{SETTINGS} speeds": [(COUPLING, speed) for speed in np.linspace(5, 40, SETTINGS)],
    }
    columns = []
    for settings in cases.values():
        couplings, speeds = (np.unique(values)[:, None, None] for values in zip(*settings, strict=True))
        jobs = {
            f"`simulate`, {name}": partial(by_wetcow, couplings * weights, lengths / speeds, dtype)
            for name, dtype in PRECISIONS.items()
        }
        jobs["`simulate`, float64, keeping one step in ten"] = partial(jobs["`simulate`, float64"], every=10)
        if HopfModel is not None:
            jobs["neurolib"] = partial(by_neurolib, weights, lengths, settings)
        if not columns:
            in_turns(jobs, 1)  # to compile
        columns.append(in_turns(jobs, turns if len(settings) > 1 else 3 * turns))

    def cell(times: Mapping[str, float], name: str) -> str:
        if name not in times:
            return "skipped: not installed"
        compared = name != "neurolib" and "neurolib" in times
        return figure(times[name]) + (f" ({times['neurolib'] / times[name]:.1f})" if compared else "")

    names = dict.fromkeys(["neurolib", *columns[0]])
    print_table(["ms (times as fast)", *cases], ([name, *(cell(c, name) for c in columns)] for name in names))


def gradients(weights: Any, lengths: Any, turns: int) -> None:
    cases = {
        "with delays": (COUPLING * weights, lengths / SPEED),
        "no delays, batch of 8": (np.stack([COUPLING * weights] * 8), None),
    }
    rows = []
    for case, arguments in cases.items():
        for name, dtype in PRECISIONS.items():
            run = partial(by_wetcow, *arguments, dtype)
            jobs = {"forward": run, "both": partial(run, gradient=True)}
            in_turns(jobs, 1)
            forward, both = in_turns(jobs, 2 * turns).values()
            rows.append([f"{case}, {name}", figure(forward), figure(both), f"{both / forward:.1f}"])
    print_table(["ms", "forward", "forward and backward", "ratio"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=3, help="how often each sweep is timed")
    with saved(parser) as args:
        if (turns := args.turns) < 1:
            parser.error(f"--turns is {turns}; expected 1 or more")
        torch.set_num_threads(1)
        print_hardware()
        weights, lengths = connectome()
        source = "A made-up network" if Dataset is None else "neurolib's hcp network"
        print(f"{source}: {len(weights)} regions, {np.count_nonzero(weights):,} edges, {STEPS:,} steps\n")
        beside_neurolib(weights, lengths, turns)
        gradients(weights, lengths, turns)


if __name__ == "__main__":
    main()
