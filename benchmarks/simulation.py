"""Time ``simulate`` beside SciPy's ``solve_ivp`` at equal error, and show how its cost grows.

Each solver gets the loosest tolerance, in powers of ten, that keeps its error within the target. SciPy
gets the faster of RK45 and DOP853.
"""

import argparse
import resource
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from records import saved
from scipy.integrate import solve_ivp
from timing import print_hardware, print_table

from wetcow_torch import Mode, simulate, wiring
from wetcow_torch.papers.common import scattered
from wetcow_torch.papers.synchronous_spiking import cortex

TARGET = 1e-4


def by_scipy(mode: Mode, z0: Any, t: Any, adjacency: Any, method: str, rtol: float) -> Any:
    linear, b, c = (mode.gamma + 1j * mode.omega).numpy(), mode.beta_a.item(), mode.beta_adag.item()
    alpha, matrix = mode.alpha.item(), adjacency.astype(complex).conj()

    def field(time: float, z: Any) -> Any:
        return z * (linear + b * z + c * z.conj() - alpha * np.abs(z)) + matrix @ z

    return solve_ivp(field, t[[0, -1]], z0, method, t, rtol=rtol, atol=rtol / 100).y.T


def by_wetcow(mode: Mode, z0: Any, t: Any, adjacency: Any, rtol: float) -> Any:
    return simulate(mode, z0, t, adjacency, rtol=rtol, atol=rtol / 100).numpy()


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


def at_target(solve: Callable[[float], Any], exact: Any, repeats: int) -> tuple[float, float]:
    """Seconds and the largest error."""
    for digits in range(3, 12):
        seconds, z = timed(partial(solve, 10.0**-digits))
        if (error := np.abs(z - exact).max()) <= TARGET:
            return min([seconds, *(timed(partial(solve, 10.0**-digits))[0] for _ in range(repeats))]), error
    raise RuntimeError("No tolerance reached the target.")


def compare(name: str, problem: tuple[Any, ...], exact_rtol: float, repeats: int) -> list[str]:
    exact = by_scipy(*problem, "DOP853", exact_rtol)
    ours = at_target(partial(by_wetcow, *problem), exact, repeats)
    theirs = min(
        at_target(partial(by_scipy, *problem, method), exact, repeats) for method in ("RK45", "DOP853")
    )
    return [
        name,
        *(f"{seconds:.3f} ({error:.0e})" for seconds, error in (ours, theirs)),
        f"{theirs[0] / ours[0]:.1f}",
    ]


def network(regions: int, size: int, inputs: int) -> tuple[Any, ...]:
    rng, nodes = np.random.default_rng(0), regions * size
    mode = Mode.standard(0.25, rng.uniform(0.001, 1, nodes))
    return mode, scattered(rng, nodes), np.linspace(0, 20, 81), cortex(rng, regions, size, inputs)


def main() -> None:
    print_hardware()
    z0 = scattered(np.random.default_rng(0), 100)
    ring = Mode.standard(1.875), z0, np.linspace(0, 200, 1001), 0.025 * wiring.ring(100, 2).numpy()
    by_wetcow(*ring, 1e-3)

    rows = []
    for sizes in (48, 209, 500), (48, 209, 50), (48, 418, 50), (48, 418, 250):
        problem = network(*sizes)
        rows.append(
            [
                f"{len(problem[1]):,}",
                f"{problem[3].nnz:,}",
                f"{timed(partial(by_wetcow, *problem, 1e-5))[0]:.2f}",
            ]
        )
        if len(rows) == 1:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
            print(f"Peak memory of the whole process, with 10,032 nodes: {peak:.2f} GB\n")
    print_table(["nodes", "edges", "s"], rows)
    print_table(
        ["s (error)", "`simulate`", "`solve_ivp`", "ratio"],
        [
            compare("ring of 100, to t = 200", ring, 1e-12, 4),
            compare("10,032 nodes, to t = 20", network(48, 209, 500), 1e-7, 0),
        ],
    )


if __name__ == "__main__":
    with saved(argparse.ArgumentParser(description=__doc__)):
        main()
