"""Choose between the fused op and the reference. A backend asked for by name is used or refused."""

import functools
import importlib.util
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import torch
from torch import Tensor
from torch._subclasses.fake_tensor import is_fake
from torch.autograd import forward_ad

from wetcow_torch.solvers import fused, lattice, reference
from wetcow_torch.solvers.cuda import WHOLE_SEQUENCE_UNITS
from wetcow_torch.solvers.rules import RULES, Network

_HAS_TRITON = importlib.util.find_spec("triton") is not None


def choose(backend: str, kind: str, state: Tensor) -> ModuleType:
    """The module whose ``scan`` runs a state like this one."""
    if backend == "reference":
        return reference
    if not _is_clear(backend, _obstacle(state)):
        return reference
    if backend == "auto" and state.is_cuda and (torch.compiler.is_dynamo_compiling() or not is_fake(state)):
        whole = state.shape[-1] // RULES[kind].planes <= WHOLE_SEQUENCE_UNITS
        return fused if kernel_works(kind, state.device, whole) else reference
    return fused


def choose_for_lattice(backend: str, forcing: Tensor) -> Callable[..., Tensor]:
    """The function that relaxes a lattice with a forcing like this one."""
    obstacle = "a lattice on CUDA" if forcing.is_cuda else _obstacle(forcing)
    return lattice.fused if backend != "reference" and _is_clear(backend, obstacle) else lattice.reference


def _is_clear(backend: str, obstacle: str | None) -> bool:
    if obstacle and backend == "fused":
        raise RuntimeError(f'backend="fused" cannot run {obstacle}. Use backend="reference" or "auto".')
    return not obstacle


def _obstacle(state: Tensor) -> str | None:
    if torch._C._are_functorch_transforms_active() or forward_ad._current_level >= 0:
        return "under torch.func or forward-mode differentiation"
    if torch.onnx.is_in_onnx_export():
        return "in ONNX"
    if not state.is_cuda:
        return None if state.device.type == "cpu" else f"on {state.device}"
    if state.dtype != torch.float32:
        return f"in {state.dtype} on CUDA"
    return None if _HAS_TRITON else "on CUDA without the triton package"


def kernel_works(kind: str, device: torch.device, whole: bool) -> bool:
    """Whether the kernel agrees with the reference on this device. Warns, once, if it does not."""
    return _check_once(kind, device, whole)


# What torch.compiler.assume_constant_result does, less the seconds that it takes to import the compiler.
kernel_works._dynamo_marked_constant = True  # type: ignore[attr-defined]


@functools.cache
def _check_once(kind: str, device: torch.device, whole: bool) -> bool:
    # A new thread is free of the caller's grad mode, autocast, checkpoint hooks and tracing.
    with ThreadPoolExecutor(1) as pool:
        error = pool.submit(_compare, kind, device, 48 if whole else WHOLE_SEQUENCE_UNITS + 16).exception()
    if error is not None:
        warnings.warn(
            f"The fused {kind} kernel failed its check on {device}, so the slower reference runs instead. "
            f'Pass backend="reference" to skip the check. {type(error).__name__}: {error}',
            RuntimeWarning,
            stacklevel=2,
        )
    return error is None


def _compare(kind: str, device: torch.device, units: int, steps: int = 3, batch: int = 18) -> None:
    rule, generator = RULES[kind], torch.Generator().manual_seed(0)

    def draw(*shape: int, low: float = -1.0, high: float = 1.0) -> Tensor:
        values = low + (high - low) * torch.rand(
            shape, generator=generator, device="cpu", dtype=torch.float32
        )
        return values.bfloat16().float()  # exact in TF32, should the user allow it

    constants = draw(rule.constants, units, low=0.1, high=0.3)
    constants[2:3] += 0.5  # WETCOW's α, which must exceed hypot(p, q)
    given = [
        draw(steps, batch, 2),
        draw(steps, batch, low=0.1, high=0.3),
        2 * draw(batch, rule.planes * units),
    ]
    given += [draw(rule.input_planes, units, 2), draw(rule.input_planes, units)]
    given += [draw(rule.planes, units, units) / 32, constants]

    def results(scan: Callable[..., tuple[Tensor, Tensor]], device: torch.device) -> list[Tensor]:
        leaves = [tensor.to(device, copy=True).requires_grad_() for tensor in given]
        states, last = scan(kind, *leaves[:3], Network(*leaves[3:]))
        gradients = torch.autograd.grad(states.sin().sum() + last.square().sum(), leaves)
        return [tensor.detach().cpu() for tensor in (states, *gradients)]

    # reference.scan would wait for ever for the compiler's lock if our caller were being compiled.
    expected = results(reference.unrolled, torch.device("cpu"))
    for found, wanted in zip(results(fused.scan, device), expected, strict=True):
        torch.testing.assert_close(found, wanted, rtol=0, atol=5e-3 * wanted.abs().max().item())
