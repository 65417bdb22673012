"""A module whose buffers get their sizes from the data that it is fitted to."""

from typing import Any

from torch import Tensor, nn


class Fitted(nn.Module):
    """Its buffers take the shapes of those in a state dict, so that a new module can load a fitted one."""

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        for name, buffer in list(self.named_buffers(recurse=False)):
            if isinstance(stored := state_dict.get(prefix + name), Tensor):
                setattr(self, name, buffer.new_empty(stored.shape))
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
