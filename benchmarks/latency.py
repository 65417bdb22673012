"""Time small calls: one sample, a loop over a cell, streaming, and a new process's first training step.

A ratio above 1 means that WETCOW is faster.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable

import torch
from timing import print_table, print_times, run_tables, side_by_side
from torch import Tensor, nn

from wetcow_torch import WetcowCell, WetcowLayer

INPUTS, MODES = 28, 128
HIDDEN_SIZES = (32, 64, 128, 256, 512, 1024)
LOOP_BATCH, LOOP_STEPS = 16, 30
FIRST_CALL = f"""
import sys, time, torch, wetcow_torch
layer = wetcow_torch.WetcowLayer({INPUTS}, {2 * MODES}).to(sys.argv[1])
input, start = torch.randn(28, 128, {INPUTS}).to(sys.argv[1]), time.perf_counter()
layer(input)[0].sum().backward()
next(layer.parameters()).grad.cpu()  # waits for a GPU
print(time.perf_counter() - start)
"""


def stream(layer: nn.Module, chunk: Tensor) -> Callable[[], None]:
    """A call that goes on from the last one's state."""
    _, state = layer(chunk)

    def call() -> None:
        nonlocal state
        _, state = layer(chunk, state)

    return call


def streaming_times(
    layers: dict[str, nn.Module], steps: int, device: torch.device, seconds: float
) -> dict[str, float]:
    for layer in layers.values():
        layer.to(device).eval()
    chunk = torch.randn(steps, 1, INPUTS).to(device)
    with torch.inference_mode():
        return side_by_side({name: stream(layer, chunk) for name, layer in layers.items()}, seconds, device)


def training_loop(cell: nn.Module, input: Tensor) -> Callable[[], None]:
    """Forward and backward, with a loss on every state."""

    def step() -> None:
        cell.zero_grad()
        state, states = None, []
        for sample in input:
            state = cell(sample, state)
            states.append(state)
        torch.stack(states).sum().backward()

    return step


def one_sample(device: torch.device, seconds: float) -> None:
    ours, columns = "`WetcowLayer`", {}
    for size in HIDDEN_SIZES:
        layers = {ours: WetcowLayer(INPUTS, size), "`nn.GRU`": nn.GRU(INPUTS, size)}
        columns[size] = streaming_times(layers, 1, device, seconds)
    print(f"One sample of inference, with {INPUTS} inputs at batch 1, by `hidden_size`:\n")
    print_times(f"µs (× {ours})", columns, ours, scale=1e3)


def cell_loop(device: torch.device, seconds: float) -> None:
    ours, columns = "`WetcowCell`", {}
    input = torch.randn(LOOP_STEPS, LOOP_BATCH, INPUTS).to(device)
    for size in HIDDEN_SIZES:
        cells = {ours: WetcowCell(INPUTS, size), "`nn.GRUCell`": nn.GRUCell(INPUTS, size)}
        jobs = {name: training_loop(cell.to(device), input) for name, cell in cells.items()}
        columns[size] = side_by_side(jobs, seconds, device)
    print(f"Training on {LOOP_STEPS} steps of {INPUTS} inputs at batch {LOOP_BATCH}, by `hidden_size`:\n")
    print_times(f"ms (× {ours})", columns, ours)


def chunks(device: torch.device, seconds: float) -> None:
    ours = f"`WetcowLayer({INPUTS}, {2 * MODES})`"
    layers: dict[str, nn.Module] = {ours: WetcowLayer(INPUTS, 2 * MODES)}
    layers |= {f"`nn.{kind.__name__}({INPUTS}, {MODES})`": kind(INPUTS, MODES) for kind in (nn.LSTM, nn.GRU)}
    columns = {f"chunks of {n}": streaming_times(layers, n, device, seconds) for n in (1, 32, 1024)}
    print("Streaming inference at batch 1:\n")
    print_times("ms a call (× `WetcowLayer`)", columns, ours)


def first_step(device: torch.device, seconds: float) -> None:
    command = [sys.executable, "-c", FIRST_CALL, str(device)]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "TRITON_CACHE_DIR": cache}
        times = {
            name: float(subprocess.check_output(command, env=environment)) for name in ("cold", "cached")
        }
    print_table(["first training step", "s"], ([name, f"{value:.1f}"] for name, value in times.items()))


if __name__ == "__main__":
    run_tables(__doc__, {"sample": one_sample, "cell": cell_loop, "chunks": chunks, "first": first_step})
