"""How a cell holds its wiring: as a dense ``mask``, as a list of ``edges``, or not at all.

Both are buffers, so that state dicts hold them and DDP shares them. Both are floating, because averaging a
model's buffers raises for booleans and corrupts integers. ``edges`` is (2, edges) in float32 whatever the
cell's dtype: receivers and then senders, in order, with no edge from a unit to itself. The wiring says what
the cell is and is never drawn again, so it stays in real memory while the weights are on the meta device.
"""

from collections.abc import MutableMapping
from typing import Any

import torch
from torch import Tensor

from wetcow_torch.dynamics.adjacency import as_adjacency, sparse

_MOST_UNITS = 2**24  # that float32 can number


def as_buffers(
    wiring: Any, units: int, hidden_size: int, like: Tensor
) -> tuple[Tensor | None, Tensor | None]:
    """``(mask, edges)`` from what the user gave."""
    if wiring is None:
        return None, None
    given = wiring if isinstance(wiring, Tensor) else torch.as_tensor(wiring, device="cpu")
    if given.dtype != torch.bool:
        raise TypeError(f"wiring must be a boolean mask, but got dtype {given.dtype}. Pass `matrix.bool()`.")
    if given.shape != (units, units):
        raise ValueError(
            f"wiring must have shape {(units, units)}, a row and a column for each unit of "
            f"hidden_size={hidden_size}, but got {tuple(given.shape)}."
        )
    if given.layout == torch.strided:
        return moved(given, like.device, like.dtype), None
    if units > _MOST_UNITS:
        raise ValueError(
            f"A sparse wiring may have {_MOST_UNITS} units, but got {units}. Use several layers."
        )
    given = given.to_sparse_coo().coalesce()
    places = given.indices()
    return None, moved(places[:, given.values() & (places[0] != places[1])], like.device, torch.float32)


def moved(buffer: Tensor, device: torch.device, dtype: torch.dtype) -> Tensor:
    """A buffer after ``Module.to`` or ``to_empty``. One that never had values is NaN until it is loaded."""
    if buffer.is_meta and device.type != "meta":
        return torch.full(buffer.shape, torch.nan, device=device, dtype=dtype)
    return buffer.to(buffer.device if device.type == "meta" else device, dtype).contiguous()


def indices(edges: Tensor) -> Tensor:
    return edges.round().long()


def as_mask(mask: Tensor | None, edges: Tensor | None, units: int) -> Tensor | None:
    if edges is not None:
        return sparse(indices(edges), edges.new_ones(edges.shape[1], dtype=torch.bool), (units, units))
    return None if mask is None else mask > 0.5


def _present(mask: Tensor | None, units: int, device: torch.device) -> Tensor:
    others = ~torch.eye(units, dtype=torch.bool, device=device)
    return others if mask is None else others & (mask.to(device) > 0.5)


def shares(mask: Tensor | None, edges: Tensor | None, units: int, device: torch.device) -> Tensor:
    """For each entry of the coupling, 1 over the number of edges into its unit, or 0 if it is no edge."""
    if edges is not None:
        receivers = indices(edges.to(device))[0]
        ones = torch.ones(len(receivers), device=device)
        return 1 / ones.new_zeros(units).index_add(0, receivers, ones)[receivers]
    if type(mask) is Tensor and not mask.is_meta and mask.isnan().any():
        raise RuntimeError(
            "The wiring was made on the meta device, so it has no values to start from. Make it with "
            'device="cpu" or with wetcow_torch.wiring, or load a state dict in place of reset_parameters().'
        )
    present = _present(mask, units, device)
    return present / present.sum(1, keepdim=True).clamp(min=1)


def in_layout(adjacency: Any, mask: Tensor | None, edges: Tensor | None, units: int) -> Tensor:
    """An adjacency in the coupling's shape, in complex128 on the CPU. Its edges must be in the wiring."""
    shape = (units, units) if edges is None else edges.shape[1:]
    weights = torch.zeros(shape, dtype=torch.complex128, device="cpu")
    if adjacency is None:
        return weights
    matrix = as_adjacency(adjacency).cpu().to(torch.complex128)
    if matrix.shape != (units, units):
        raise ValueError(f"adjacency must have shape {(units, units)}, but got {tuple(matrix.shape)}.")
    entries = matrix.to_sparse_coo().coalesce()
    places, values = entries.indices()[:, entries.values() != 0], entries.values()[entries.values() != 0]
    ours = _present(mask, units, weights.device).nonzero().T if edges is None else indices(edges.cpu())
    given, known = places[0] * units + places[1], ours[0] * units + ours[1]
    if (outside := ~torch.isin(given, known)).any():
        raise ValueError(
            f"adjacency has an edge at {tuple(places[:, outside][:, 0].tolist())} that wiring leaves out. "
            "Zero it, or build the cell with a wiring that has it."
        )
    weights.view(-1)[given if edges is None else torch.searchsorted(known, given)] = values
    return weights


def adapt(tensors: MutableMapping[str, Any], prefix: str, edges: Tensor | None, like: Tensor) -> None:
    """Let a state dict's dense wiring, of format 1 too, load into a cell with a dense or a sparse one."""
    if prefix + "wiring" in tensors:
        dtype = tensors.get(prefix + "defaults", like).dtype
        tensors[prefix + "mask"] = tensors.pop(prefix + "wiring").to(dtype)
    given, coupling = tensors.get(prefix + "mask"), tensors.get(prefix + "coupling")
    if edges is not None and given is not None and coupling is not None:
        places = _present(tensors.pop(prefix + "mask"), len(given), coupling.device).nonzero().T
        tensors[prefix + "edges"] = places.float().contiguous()
        tensors[prefix + "coupling"] = coupling[:, places[0], places[1]]
    # As when a whole state dict is converted to half precision.
    if (given := tensors.get(prefix + "edges")) is not None and given.element_size() < 4:
        raise ValueError(
            f"{prefix}edges numbers the units and must stay in float32, but got {given.dtype}. "
            "Convert the model with .half() and save that, in place of converting its state dict."
        )
