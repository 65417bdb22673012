"""Compare the kernels with the reference before their first use.

A kind and a number of units have one forward binary and one backward binary, whatever the other sizes, the
strides and the gradients wanted (see ``blocks.kernel``). So a small problem runs the ones that training will.
"""

import functools
import operator
import os
import shutil
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import torch
from torch import Tensor

from wetcow_torch.solvers import fused, reference
from wetcow_torch.solvers.kinds import RULES
from wetcow_torch.solvers.rules import Network

_STEPS, _BATCH, _INPUTS = 3, 18, 2
_TOLERANCE = 5e-3  # of a tensor's largest entry: room for TF32 in torch's products, should the user allow it


def works(kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network) -> bool:
    """Whether the binaries that would run this call agree with the reference. Warns, once, if they do not.

    No value is read from the arguments, so they may be fake or traced.
    """
    return _verdict(kind, state.device, operator.index(network.constants.shape[1]))


def _verdict(kind: str, device: torch.device, units: int) -> bool:
    return _check_once(kind, device, units)


# What torch.compiler.assume_constant_result does, less the seconds that it takes to import the compiler.
_verdict._dynamo_marked_constant = True  # type: ignore[attr-defined]


@functools.cache
def _check_once(kind: str, device: torch.device, units: int) -> bool:
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        return True  # only a fake tensor can be on a device that is not there, and it launches nothing
    # A new thread is free of the caller's grad mode, autocast, checkpoint hooks, fake mode and tracing.
    with ThreadPoolExecutor(1) as pool:
        error = pool.submit(_compare, kind, device, units).exception()
    if error is not None:
        warnings.warn(
            f"The fused {kind} kernel failed its check on {device}, so the slower reference runs instead. "
            f'{_compiler_advice()}Pass backend="reference" to skip the check. '
            f"{type(error).__name__}: {error}",
            RuntimeWarning,
            stacklevel=2,
        )
    return error is None


def _compiler_advice() -> str:
    """Triton builds its launcher with ``CC`` if that is set, and otherwise with gcc or clang."""
    if any(map(shutil.which, [os.environ["CC"]] if "CC" in os.environ else ["gcc", "clang"])):
        return ""
    return "Triton needs a C compiler, and none was found: install gcc or clang, or point CC at one. "


def _problem(kind: str, units: int) -> list[Tensor]:
    """The input, ``h``, the state and the network, on the CPU."""
    rule, generator = RULES[kind], torch.Generator().manual_seed(0)

    def draw(*shape: int, low: float = -1.0, high: float = 1.0) -> Tensor:
        values = torch.empty(shape, device="cpu", dtype=torch.float32).uniform_(
            low, high, generator=generator
        )
        return values.bfloat16().float()  # exact in TF32

    constants = draw(rule.constants, units, low=0.1, high=0.3)
    constants[2:3] += 0.5  # WETCOW's α, which must exceed hypot(p, q)
    strength = 0.25 / units**0.5
    return [
        draw(_STEPS, _BATCH, _INPUTS),
        draw(_STEPS, _BATCH, low=0.1, high=1.5),
        draw(_BATCH, rule.planes * units, low=-2.0, high=2.0),
        draw(rule.input_planes, units, _INPUTS),
        draw(rule.input_planes, units),
        draw(rule.planes, units, units, low=-strength, high=strength),
        constants,
    ]


def _compare(kind: str, device: torch.device, units: int) -> None:
    given = _problem(kind, units)

    def results(scan: Callable[..., tuple[Tensor, Tensor]], device: torch.device) -> list[Tensor]:
        leaves = [tensor.to(device, copy=True).requires_grad_() for tensor in given]
        input, h, state, *network = leaves
        states, last = scan(kind, input, h, state, Network(*network))
        gradients = torch.autograd.grad(states.sin().sum() + last.square().sum(), leaves)
        return [tensor.detach().cpu() for tensor in (states, *gradients)]

    # reference.scan would wait for ever for the compiler's lock if our caller were being compiled.
    expected = results(reference.unrolled, torch.device("cpu"))
    for found, wanted in zip(results(fused.scan, device), expected, strict=True):
        torch.testing.assert_close(found, wanted, rtol=0, atol=_TOLERANCE * wanted.abs().max().item())
