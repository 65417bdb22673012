"""A module whose buffers get their sizes from the data that it is fitted to."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn


class Fitted(nn.Module):
    """Its buffers take the shapes of those in a state dict, so that a new module can load a fitted one."""

    stored: ClassVar[tuple[str, ...]] = ()  # buffers that start empty
    later: ClassVar[tuple[str, ...]] = ()  # those among them that an earlier release did not store

    def __init__(self) -> None:
        super().__init__()
        for name in self.stored:
            self.register_buffer(name, torch.zeros(0))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for name in self.later:
            self._buffers.setdefault(name, torch.zeros(0))

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        for name in self.later:
            state_dict.setdefault(prefix + name, torch.zeros(0))
        for name, buffer in list(self.named_buffers(recurse=False)):
            if isinstance(stored := state_dict.get(prefix + name), Tensor):
                setattr(
                    self,
                    name,
                    buffer.new_empty(stored.shape, dtype=stored.dtype if name in self.stored else None),
                )
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
