"""Peak memory, how time and memory grow with length, and what the adjoint saves. Linux only.

Memory is the rise in the peak resident size over one step, so it counts what the kernels, oneDNN and
autograd allocate for themselves too.
"""

import argparse
import ctypes
import re
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch
from records import saved
from timing import SHAPES, print_hardware, print_table, training_step
from torch import Tensor, nn

from wetcow_torch import WetcowLayer

LIBC = ctypes.CDLL(None)
M_MMAP_THRESHOLD = -3


def megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def inference(layer: nn.Module, input: Tensor) -> Callable[[], object]:
    return torch.no_grad()(partial(layer, input))


def measure(
    layer: nn.Module,
    batch: int,
    steps: int,
    inputs: int,
    make: Callable[..., Callable[[], object]] = training_step,
) -> tuple[float, float]:
    """Megabytes and seconds."""
    input = torch.randn(steps, batch, inputs)
    make(layer, input[:2])()
    LIBC.malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before, start = megabytes("VmRSS"), time.perf_counter()
    make(layer, input)()
    return megabytes("VmHWM") - before, time.perf_counter() - start


def main() -> None:
    print_hardware()
    LIBC.mallopt(
        M_MMAP_THRESHOLD, 2**17
    )  # freed blocks go back to the system, so the next run can't hide in them
    torch.manual_seed(0)
    rows: dict[str, list[str]] = {}
    for batch, steps, inputs, modes in SHAPES:
        wetcow, shape = WetcowLayer(inputs, 2 * modes), (batch, steps, inputs)
        for name, value in {
            "`WetcowLayer`, training": measure(wetcow, *shape)[0],
            "`nn.LSTM(inputs, modes)`, training": measure(nn.LSTM(inputs, modes), *shape)[0],
            "`WetcowLayer`, inference": measure(wetcow, *shape, inference)[0],
            "its output alone": 4e-6 * steps * batch * 2 * modes,
        }.items():
            rows.setdefault(name, []).append(f"{value:.1f}")
    print_table(["peak MB", *SHAPES], ([name, *values] for name, values in rows.items()))

    def row(name: object, layer: nn.Module, batch: int, steps: int) -> list[object]:
        size, seconds = measure(layer, batch, steps, 1)
        return [name, f"{size:,.0f}", f"{seconds:.2f}"]

    layer = WetcowLayer(1, 256)
    print_table(
        ["steps, at (64, steps, 1, 128)", "MB", "s"], [row(n, layer, 64, n) for n in (784, 2480, 7840)]
    )
    print_table(
        ["solver, at (64, 98, 1, 128)", "MB", "s"],
        [
            row(
                f"`{solver}`" + adjoint * ", adjoint",
                WetcowLayer(1, 256, solver=solver, adjoint=adjoint),
                64,
                98,
            )
            for solver in ("rk4", "dopri5")
            for adjoint in (False, True)
        ],
    )


if __name__ == "__main__":
    with saved(argparse.ArgumentParser(description=__doc__)):
        main()
