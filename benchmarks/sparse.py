"""Train a sparsely wired layer with Adam: its parameters, its peak memory, and how time grows with the edges.

Each row is a process of its own. Its peak is the resident size of all of it, Python and torch included.
"""

import argparse
import multiprocessing
import re
import resource
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import NamedTuple

import torch
from records import saved
from timing import count_parameters, figure, print_hardware, print_table, timed
from torch import nn

from wetcow_torch import WetcowLayer, wiring

COLUMNS = ["modes", "edges", "parameters", "peak MB", "of which imports", "ms a step", "ns an edge", "loss"]


class Run(NamedTuple):
    modes: int
    edges: int  # into each mode, on average
    batch: int
    steps: int
    inputs: int
    updates: int
    dense: bool


def peak_megabytes() -> float:
    if (status := Path("/proc/self/status")).exists():  # Linux's ru_maxrss starts from the parent's size.
        return int(re.findall(r"VmHWM:\s+(\d+)", status.read_text())[0]) * 1024 / 1e6
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def train(run: Run) -> list[str]:
    """Fit the mean of each mode's output to a number of its own, and give the table's row."""
    imports = peak_megabytes()
    torch.manual_seed(0)
    mask = wiring.random(run.modes, min(1, run.edges / (run.modes - 1)), seed=0, sparse=True)
    edges = len(mask.values())
    layer = WetcowLayer(run.inputs, 2 * run.modes, wiring=mask.to_dense() if run.dense else mask)
    input, target = torch.randn(run.steps, run.batch, run.inputs), 0.1 * torch.randn(2 * run.modes)
    optimizer, losses = torch.optim.Adam(layer.parameters(), 0.01), []

    def update() -> None:
        optimizer.zero_grad()
        loss = nn.functional.mse_loss(layer(input)[0].mean((0, 1)), target)
        loss.backward()
        optimizer.step()
        losses.append(loss.item())

    update()  # compiles
    seconds = statistics.median(timed(update) for _ in range(run.updates))
    sizes = run.modes, edges, count_parameters(layer), peak_megabytes(), imports
    return [
        *(f"{size:,.0f}" for size in sizes),
        figure(1e3 * seconds),
        figure(1e9 * seconds / (max(edges, 1) * run.batch * run.steps)),
        f"{losses[0]:.2g} to {losses[-1]:.2g}",
    ]


@cache
def in_a_new_process(run: Run) -> list[str]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(train, run).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("network", "edges", "modes"), help="print one table")
    options = {
        "modes": (10_000, 8, "in the network"),
        "edges": (20, 1, "into each mode"),
        "batch": (16, 1, "sequences in a step"),
        "steps": (50, 1, "samples in a sequence"),
        "inputs": (8, 1, "features in a sample"),
        "updates": (5, 1, "timed steps of Adam"),
    }
    for name, (default, _, meaning) in options.items():
        parser.add_argument(f"--{name}", type=int, default=default, help=f"{meaning} (default: {default})")
    parser.add_argument("--dense", action="store_true", help="give the mask as a dense tensor; use few modes")
    with saved(parser) as args:
        for name, (_, least, _) in options.items():
            if getattr(args, name) < least:
                parser.error(f"--{name} must be {least} or more")

        run = Run(*(getattr(args, name) for name in Run._fields))
        scales = (0.25, 0.5, 1, 2, 4)
        tables = {
            "network": (
                f"{run.modes:,} modes with {run.edges} edges each, after a tiny network for the fixed costs",
                [run._replace(modes=8, edges=2), run],
            ),
            "edges": (
                "By edges into a mode",
                [run._replace(edges=max(1, int(s * run.edges))) for s in scales],
            ),
            "modes": ("By modes", [run._replace(modes=int(s * run.modes)) for s in scales]),
        }
        print_hardware()
        print(
            f"A step is forward, backward and Adam, on {run.batch} sequences of {run.steps} samples with "
            f"{run.inputs} inputs. The time for an edge is for one sample of one sequence.\n"
        )
        for title, runs in [tables[args.only]] if args.only else tables.values():
            print(f"{title}:\n", flush=True)
            print_table(COLUMNS, map(in_a_new_process, runs))


if __name__ == "__main__":
    main()
