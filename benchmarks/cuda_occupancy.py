"""Occupancy, estimated time and scratch memory of the CUDA kernels, with no GPU.

Registers, spills, shared memory and instructions are read from cubins that Triton compiles from the real
launches. No time is measured: instructions are turned into times by the costs that are assumed below, with no
waiting for memory and no autograd. The host queues work while the GPU runs it, so a pass takes about the
larger of their times. Scratch leaves out the kept states, cuBLAS's workspace and the allocator's rounding.
"""

import argparse
import contextlib
import itertools
import math
import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import torch
import triton
from records import saved
from torch.profiler import ProfilerActivity, profile
from triton.backends.compiler import GPUTarget

from wetcow_torch.solvers.cuda import scan
from wetcow_torch.solvers.kinds import PLAIN_RULES, RULES
from wetcow_torch.solvers.rules import Network

SHAPES = [(16, 30, 6, 32), (16, 64, 64, 48), (128, 28, 28, 128), (64, 784, 1, 128)]


class Device(NamedTuple):
    name: str
    capability: int
    multiprocessors: int
    hertz: float
    float_lanes: int  # of each of a multiprocessor's four schedulers
    shared_bytes: int


DEVICES = [Device("A100", 80, 108, 1.41e9, 16, 164 * 1024), Device("H100", 90, 132, 1.98e9, 32, 228 * 1024)]
MOST_WARPS, MOST_BLOCKS, SCHEDULER_REGISTERS = 64, 32, 16384

# Assumed, not measured.
DEPENDENT_CYCLES = 4  # from an instruction to one that needs its result
EXCHANGE_CYCLES = 50  # for a barrier and the read of shared memory after it
START_SECONDS = 5e-6  # for a kernel to start and load the coupling
PRODUCT_SHARE = 0.5  # of the peak float32 rate, that torch's products reach
CALL_SECONDS = 15e-6  # of the host's time, for a launch or a torch operation that computes


class Launch(NamedTuple):
    binary: Any
    blocks: int
    steps: int


@contextlib.contextmanager
def compiling_for(capability: int) -> Iterator[list[Launch]]:
    """Record launches, which go through Triton's own specialisation and compiler and then do not run."""
    launches, run = [], triton.JITFunction.run
    driver = SimpleNamespace(
        get_current_device=lambda: capability,  # Triton keeps binaries by device
        get_current_stream=lambda device: 0,
        get_current_target=lambda: GPUTarget("cuda", capability, 32),
    )

    def record(kernel: Any, *args: Any, grid: tuple[int, ...], warmup: bool, **kwargs: Any) -> None:
        binary = run(kernel, *args, grid=grid, warmup=True, **kwargs)
        launches.append(Launch(binary, math.prod(grid), args[kernel.arg_names.index("steps")]))

    with (
        mock.patch.object(type(triton.runtime.driver), "active", driver),
        mock.patch.object(triton.JITFunction, "run", record),
    ):
        yield launches


def passes(kind: str, batch: int, steps: int, inputs: int, units: int) -> dict[str, Callable[[], Any]]:
    """A training step's two passes, with a loss on every state, on CPU tensors."""
    rule, zeros = RULES[kind], torch.zeros
    network = Network(
        zeros(rule.input_planes, units, inputs),
        zeros(rule.input_planes, units),
        zeros(rule.planes, units, units),
        zeros(rule.constants, units),
    )
    state, d_state = zeros(2, batch, rule.planes * units)
    states, drives, d_states = zeros(3, steps, *state.shape)
    given = kind, zeros(steps, batch, inputs), torch.ones(steps, 1), state, network, states, drives
    gradients = d_states, d_state, zeros(0, batch, inputs), zeros(0, batch)
    return {"forward": lambda: scan.forward(*given), "backward": lambda: scan.backward(*given, *gradients)}


def allocations(run: Callable[[], Any]) -> tuple[int, int]:
    """The most bytes that ``run`` holds at once in new tensors, and its torch operations that compute."""
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as recorded:
        run()
    events = sorted(recorded.profiler.kineto_results.events(), key=lambda event: event.start_ns())
    peak = max(itertools.accumulate(event.nbytes() for event in events if event.name() == "[memory]"))
    outermost = [event for event in recorded.events() if event.cpu_parent is None]
    computes = re.compile(r"aten::(addmm_?|mm|sum|add_?|sub|stack|pad|contiguous|new_zeros)")
    return peak, sum(bool(computes.fullmatch(event.name)) for event in outermost)


def resources(binary: Any) -> tuple[int, int]:
    """Registers and spilled bytes for each thread, as ptxas reports them."""
    ptx = binary.asm["ptx"]
    architecture = re.findall(r"\.target (sm_\w+)", ptx)[0]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        command = [triton.knobs.nvidia.ptxas.path, "-v", f"--gpu-name={architecture}", "kernel.ptx"]
        log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    spills = re.findall(r"(\d+) bytes spill stores", log)
    return int(re.findall(r"Used (\d+) registers", log)[0]), sum(map(int, spills))


def one_step(binary: Any) -> list[str]:
    """The opcodes on the shortest way through the loop over time.

    That leaves out what is seldom run: the slow paths of sine and division, and the gradient of ``dt``.
    """
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        Path(file.name).write_bytes(binary.asm["cubin"])
        command = [triton.knobs.nvidia.cuobjdump.path, "-sass", file.name]
        sass = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    code = re.findall(r"/\*[0-9a-f]{4,}\*/\s+(@\S+ )?\s*(\w+)([^;]*);", sass)
    jumps = {i: int(rest.split("0x")[-1], 16) // 16 for i, (_, op, rest) in enumerate(code) if op == "BRA"}
    end = max(jumps, key=lambda i: i - jumps[i])
    ways: dict[int, list[str]] = {jumps[end]: []}
    for i in range(jumps[end], end):
        condition, op, rest = code[i]
        onward = [jumps[i]] if jumps.get(i, 0) > i else []
        if op != "BRA" or condition or "," in rest:
            onward.append(i + 1)
        for target in onward if i in ways else ():
            if target not in ways or len(ways[i]) + 1 < len(ways[target]):
                ways[target] = [*ways[i], op]
    return [*ways[end], "BRA"]


def blocks_that_fit(device: Device, warps: int, registers: int, shared: int) -> int:
    """On one multiprocessor. A thread's registers come in eights, and a block reserves 1 KiB more."""
    warps_that_fit = 4 * (SCHEDULER_REGISTERS // (32 * 8 * math.ceil(registers / 8)))
    return min(min(warps_that_fit, MOST_WARPS) // warps, device.shared_bytes // (shared + 1024), MOST_BLOCKS)


def step_seconds(device: Device, opcodes: list[str], warps: int) -> float:
    """With this many warps on a multiprocessor: the slower of issuing them all and of waiting on one."""
    issue = sum(32 / device.float_lanes if op in ("FFMA", "FMUL", "FADD") else 1 for op in opcodes)
    cycles = max(math.ceil(warps / 4) * issue, DEPENDENT_CYCLES * len(opcodes))
    return (cycles + EXCHANGE_CYCLES * opcodes.count("BAR")) / device.hertz


def product_seconds(device: Device, kind: str, shape: tuple[int, ...], name: str) -> float:
    rule, (batch, steps, inputs, units) = RULES[kind], shape
    products = rule.input_planes * units * inputs
    if name == "backward":
        products += units * inputs + (rule.planes * units) ** 2
    peak = device.multiprocessors * 4 * device.float_lanes * device.hertz
    return batch * steps * products / (PRODUCT_SHARE * peak)


def measure(device: Device, kind: str, shape: tuple[int, ...], name: str) -> dict[str, Any]:
    run = passes(kind, *shape)[name]
    with compiling_for(device.capability) as launches:
        run()
        launches.clear()
        scratch, operations = allocations(run)
    binary, blocks, _ = launches[0]
    warps, shared, opcodes = binary.metadata.num_warps, binary.metadata.shared, one_step(binary)
    registers, spills = resources(binary)
    fit = blocks_that_fit(device, warps, registers, shared)
    busiest = math.ceil(blocks / device.multiprocessors)
    waves, step = math.ceil(busiest / fit), step_seconds(device, opcodes, warps * min(fit, busiest))
    kernels = waves * sum(START_SECONDS + launch.steps * step for launch in launches)
    return {
        "shape": shape,
        "pass": name,
        "blocks × warps": f"{blocks} × {warps}",
        "registers": registers,
        "spilled bytes": spills,
        "shared bytes": shared,
        "blocks that fit": fit,
        "occupancy": f"{fit * warps / MOST_WARPS:.0%}",
        "busy": min(blocks, device.multiprocessors),
        "instructions a step": len(opcodes),
        "device ms": f"{1e3 * (kernels + product_seconds(device, kind, shape, name)):.2f}",
        "host ms": f"{1e3 * CALL_SECONDS * (operations + len(launches)):.2f}",
        "scratch MB": f"{scratch / 1e6:.1f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kind", choices=PLAIN_RULES, default="wetcow")
    os.environ.setdefault("KINETO_LOG_LEVEL", "6")  # or the profiler announces each start and stop
    with saved(parser) as args:
        for device in DEVICES:
            rows = [
                measure(device, args.kind, shape, name)
                for shape in SHAPES
                for name in ("forward", "backward")
            ]
            print(f"\n{device.name} (sm_{device.capability}), {args.kind}. Times are estimates.\n")
            for cells in rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows):
                print("|", " | ".join(map(str, cells)), "|")


if __name__ == "__main__":
    main()
