"""What the benchmarks share: fair timing, and Markdown tables."""

import platform
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import torch
from torch import Tensor, nn

# (batch, steps, inputs, modes)
SHAPES = [(128, 28, 28, 128), (64, 784, 1, 128), (32, 784, 1, 32)]


def side_by_side(jobs: Mapping[str, Callable[[], object]], seconds: float) -> dict[str, float]:
    """Each job's median time in ms. Jobs take turns, so a drift in the machine's speed hits all alike."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    deadline = time.perf_counter() + seconds
    while time.perf_counter() < deadline:
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            times[name].append(1e3 * (time.perf_counter() - start))
    return {name: statistics.median(values) for name, values in times.items()}


def training_step(layer: nn.Module, input: Tensor) -> Callable[[], None]:
    """Forward and backward, with a loss on every output."""

    def step() -> None:
        layer.zero_grad()
        layer(input)[0].sum().backward()

    return step


def print_hardware() -> None:
    name, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists():
        name = next((x.split(":")[1] for x in info.read_text().splitlines() if "model name" in x), name)
    print(f"{name.strip()}, {torch.get_num_threads()} threads, torch {torch.__version__}\n")


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] + ["---:"] * (len(header) - 1), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
