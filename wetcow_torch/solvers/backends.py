"""Choose between the fused op and the reference. A backend asked for by name is used or refused."""

import importlib.util
from collections.abc import Callable

import torch
from torch import Tensor

from wetcow_torch.solvers import fused, fused_lattice, lattice, reference, torch_state
from wetcow_torch.solvers.cuda import check
from wetcow_torch.solvers.kinds import PLAIN_RULES
from wetcow_torch.solvers.rules import Mixing, Network

_HAS_TRITON = importlib.util.find_spec("triton") is not None


def scan(
    backend: str, kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network,
    edges: Tensor | None, mixing: Mixing | None = None,
) -> tuple[Tensor, Tensor]:  # fmt: skip
    """``reference.scan``, by ``backend``."""
    obstacle = _obstacle(state)
    if state.is_cuda and (edges is not None or kind not in PLAIN_RULES):
        obstacle = f"{'mixing or a frequency shift' if edges is None else 'a sparse wiring'} on CUDA"
    fuse = backend != "reference" and _is_clear(backend, obstacle)
    if fuse and backend == "auto" and state.is_cuda:
        fuse = check.works(kind, input, h, state, network)
    return (fused if fuse else reference).scan(kind, input, h, state, network, edges, mixing)


def choose_for_lattice(backend: str, forcing: Tensor) -> Callable[..., Tensor]:
    """The function that relaxes a lattice with a forcing like this one."""
    obstacle = "a lattice on CUDA" if forcing.is_cuda else _obstacle(forcing)
    fuse = backend != "reference" and _is_clear(backend, obstacle)
    return fused_lattice.relax if fuse else lattice.reference


def _is_clear(backend: str, obstacle: str | None) -> bool:
    if obstacle and backend == "fused":
        raise RuntimeError(f'backend="fused" cannot run {obstacle}. Use backend="reference" or "auto".')
    return not obstacle


def _obstacle(state: Tensor) -> str | None:
    if torch_state.being_transformed():
        return "under torch.func or forward-mode differentiation"
    if torch.onnx.is_in_onnx_export():
        return "in ONNX"
    if not state.is_cuda:
        return None if state.device.type == "cpu" else f"on {state.device}"
    if state.dtype != torch.float32:
        return f"in {state.dtype} on CUDA"
    return None if _HAS_TRITON else "on CUDA without the triton package"
