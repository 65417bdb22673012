"""Start values, and the state dicts of format 1, which had no ``defaults``."""

from collections.abc import MutableMapping
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn.utils.prune import BasePruningMethod


@torch.no_grad()
def fill(parameter: Tensor, values: Tensor) -> None:
    """Copy a whole tensor into a parameter, which may be sharded."""
    if hasattr(parameter, "device_mesh"):
        from torch.distributed.tensor import distribute_tensor

        values = distribute_tensor(values, parameter.device_mesh, parameter.placements)  # type: ignore[attr-defined]
    parameter.copy_(values)


def spread(count: int, device: torch.device) -> Tensor:
    """Numbers in (0, 1). Steps of the golden ratio cover the range more evenly than random draws do."""
    return (0.5 + 0.618034 * torch.arange(count, device=device, dtype=torch.float32)) % 1


class WithDefaults(nn.Module):
    """A module whose ``_offsets`` are parameters that count from the rows of its ``defaults`` buffer.

    A stored zero is then the default, so weight decay and loops that initialise every parameter do no harm.
    The defaults hold no random number, since sharded training does not share buffers between processes.
    """

    # In the order of the rows: each offset's name, and the name under which format 1 stored the whole value.
    _offsets: ClassVar[dict[str, str]]
    _frequency_gain: ClassVar[bool] = False  # whether a last row has one
    defaults: Tensor

    def _add_buffers(self, like: Tensor, units: int) -> None:
        self.register_buffer("defaults", like.new_empty(len(self._offsets) + self._frequency_gain, units))

    @torch.no_grad()
    def _reset_offsets(self, *rows: Tensor | float) -> None:
        for row, values in zip(self.defaults, rows, strict=True):
            row[:] = values
        for name in self._offsets:
            getattr(self, name).zero_()

    def _upgrade(self, tensors: MutableMapping[str, Any], prefix: str) -> None:
        """Bring format 1's entries up to date. Its values become the defaults, so no output changes."""
        rows: dict[int, Tensor] = {}
        for row, (new, old) in enumerate(self._offsets.items()):
            if prefix + old in tensors:
                rows[row] = tensors.pop(prefix + old).detach()
                tensors[prefix + new] = torch.zeros_like(rows[row])
            # A pruned or parametrised value cannot be moved, so it counts from zero.
            for stem in "{}_", "parametrizations.{}.":
                before, after = prefix + stem.format(old), prefix + stem.format(new)
                for key in [key for key in tensors if key.startswith(before)]:
                    if not key.startswith((prefix + new, prefix + "frequency_gain")):
                        value = tensors[after + key.removeprefix(before)] = tensors.pop(key)
                        rows[row] = value.new_zeros(self.defaults.shape[1])
        if not rows:
            return
        like = next(iter(rows.values()))
        if self._frequency_gain and (len(rows) == len(self._offsets) or 1 in rows):
            rows[len(self._offsets)] = tensors.pop(prefix + "frequency_gain", torch.ones_like(like))
        kept = range(len(self.defaults))
        tensors[prefix + "defaults"] = torch.stack(
            [rows[i] if i in rows else self.defaults[i].to(like) for i in kept]
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a module that was pickled whole in format 1, too."""
        super().__setstate__(state)
        if "defaults" in self._buffers:
            return
        # Its values may be tied or pruned, so they keep their numbers, and count from zero.
        ends = "", "_orig", "_mask"
        renamed = {old + end: new + end for new, old in self._offsets.items() for end in ends}
        for table in "_parameters", "_buffers":
            vars(self)[table] = {renamed.get(name, name): x for name, x in vars(self)[table].items()}
        for hook in self._forward_pre_hooks.values():
            if isinstance(hook, BasePruningMethod) and (old := hook._tensor_name) in renamed:
                hook._tensor_name = renamed[old]
                vars(self)[renamed[old]] = vars(self).pop(old)
        like = getattr(self, next(iter(self._offsets)))
        tensors: dict[str, Any] = {name: x for name, x in self._buffers.items() if x is not None}
        self._buffers.clear()
        self._add_buffers(like, len(like))
        tensors["defaults"] = self.defaults.zero_()
        if self._frequency_gain:
            self.defaults[-1] = tensors.pop("frequency_gain", 1.0)
        self._upgrade(tensors, "")
        self._buffers.update(tensors)

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        self._upgrade(state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
