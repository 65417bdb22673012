"""What the benchmarks share: fair timing, and Markdown tables."""

import argparse
import math
import platform
import statistics
import sys
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from records import saved
from torch import Tensor, nn

# (batch, steps, inputs, modes)
SHAPES = [(128, 28, 28, 128), (64, 784, 1, 128), (32, 784, 1, 32)]
CPU = torch.device("cpu")
_TURN_SECONDS, _LEAST_TURNS = 0.02, 3


def side_by_side(
    jobs: Mapping[str, Callable[[], object]],
    seconds: float,
    device: torch.device = CPU,
    warm: Collection[str] = (),
) -> dict[str, float]:
    """Each job's median time in ms. Jobs take turns, so a drift in the machine's speed hits all alike.

    A job first runs untimed, unless it is named in `warm`. One that has used up `seconds` stops early.
    """
    for name, job in jobs.items():
        if name not in warm:
            timed(job, device)
    times: dict[str, list[float]] = {name: [] for name in jobs}
    spent = dict.fromkeys(jobs, 0.0)
    turns = 0
    while turns < _LEAST_TURNS or sum(spent.values()) < seconds:
        turns += 1
        for name, job in jobs.items():
            until = min(spent[name] + _TURN_SECONDS, seconds)
            while spent[name] < until:
                times[name].append(timed(job, device))
                spent[name] += times[name][-1]
    return {name: 1e3 * statistics.median(values) for name, values in times.items()}


def timed(job: Callable[[], object], device: torch.device = CPU) -> float:
    """Seconds until the device has finished the job."""
    on_gpu = device.type == "cuda"
    if on_gpu:
        torch.cuda.synchronize(device)
    start = time.perf_counter()
    job()
    if on_gpu:
        torch.cuda.synchronize(device)
    return time.perf_counter() - start


def training_step(layer: nn.Module, input: Tensor) -> Callable[[], None]:
    """Forward and backward, with a loss on every output."""

    def step() -> None:
        layer.zero_grad()
        layer(input)[0].sum().backward()

    return step


def count_parameters(module: nn.Module) -> int:
    """Real numbers: a complex parameter is two."""
    return sum(each.numel() * (1 + each.is_complex()) for each in module.parameters())


def hardware(device: torch.device = CPU) -> str:
    name, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists():
        name = next((x.split(":")[1] for x in info.read_text().splitlines() if "model name" in x), name)
    if device.type == "cuda":
        name = f"{torch.cuda.get_device_name(device)} with CUDA {torch.version.cuda}, {name.strip()}"
    return f"{name.strip()}, {torch.get_num_threads()} threads, torch {torch.__version__}"


def print_hardware(device: torch.device = CPU) -> None:
    print(f"{hardware(device)}\n")


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] + ["---:"] * (len(header) - 1), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def print_times(title: str, columns: Mapping[Any, Mapping[str, float]], ours: str, scale: float = 1) -> None:
    """A row for each job, with its time and, in brackets, that time over ours."""

    def cell(times: Mapping[str, float], name: str) -> str:
        return f"{figure(scale * times[name])} ({times[name] / times[ours]:.2f})"

    names = next(iter(columns.values()))
    print_table([title, *columns], ([name, *(cell(t, name) for t in columns.values())] for name in names))


def figure(value: float) -> str:
    """At least three significant digits."""
    return f"{value:,.{max(0, 2 - math.floor(math.log10(value)))}f}"


def run_tables(description: str | None, tables: Mapping[str, Callable[[torch.device, float], None]]) -> None:
    """The command line of a script whose tables each take a device and the seconds for a column."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=tables, help="print one table")
    parser.add_argument("--device", choices=("cpu", "cuda"), default="cpu")
    parser.add_argument("--seconds", type=float, default=2.0, help="the least time for each column")
    with saved(parser) as args:
        if not 0 < args.seconds < math.inf:
            parser.error(f"--seconds is {args.seconds}; expected a positive number")
        if args.device == "cuda" and not torch.cuda.is_available():
            sys.exit(
                f"--device cuda: torch {torch.__version__} finds no GPU here. Leave it out to time the CPU."
            )
        device = torch.device(args.device)
        print_hardware(device)
        for table in [tables[args.only]] if args.only else tables.values():
            torch.manual_seed(0)
            table(device, args.seconds)
