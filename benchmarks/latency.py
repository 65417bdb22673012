"""Time streaming inference at batch 1, and the first training step of a new process."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable

import torch
from timing import print_hardware, print_table, side_by_side
from torch import Tensor, nn

from wetcow_torch import WetcowLayer

INPUTS, MODES = 28, 128
FIRST_CALL = f"""
import time, torch, wetcow_torch
layer, start = wetcow_torch.WetcowLayer({INPUTS}, {2 * MODES}), time.perf_counter()
layer(torch.randn(28, 128, {INPUTS}))[0].sum().backward()
print(time.perf_counter() - start)
"""


def stream(layer: nn.Module, chunk: Tensor) -> Callable[[], None]:
    state = None

    def call() -> None:
        nonlocal state
        _, state = layer(chunk, state)

    return call


def main() -> None:
    print_hardware()
    layers = {
        "`WetcowLayer(28, 256)`": WetcowLayer(INPUTS, 2 * MODES),
        "`nn.LSTM(28, 128)`": nn.LSTM(INPUTS, MODES),
        "`nn.GRU(28, 128)`": nn.GRU(INPUTS, MODES),
    }
    for layer in layers.values():
        layer(torch.zeros(1, 1, INPUTS))
    lengths, columns = (1, 32, 1024), []
    with torch.inference_mode():
        for steps in lengths:
            chunk = torch.randn(steps, 1, INPUTS)
            columns.append(side_by_side({name: stream(x, chunk) for name, x in layers.items()}, seconds=1))
    header = ["ms a call", *(f"chunks of {steps}" for steps in lengths)]
    print_table(header, ([name, *(f"{times[name]:.2f}" for times in columns)] for name in layers))

    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        seconds = {
            name: float(subprocess.check_output([sys.executable, "-c", FIRST_CALL], env=environment))
            for name in ("cold", "cached")
        }
    print_table(["first training step", "s"], ([name, f"{value:.1f}"] for name, value in seconds.items()))


if __name__ == "__main__":
    main()
