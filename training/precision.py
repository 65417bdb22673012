"""What must stay in full precision when a model's weights are in half."""

from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor, nn


class FullPrecision(nn.Module):
    """A module whose own buffers describe the data. A cast that would round one leaves it as it is."""

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        before = dict(self.named_buffers(recurse=False))
        super()._apply(fn, recurse)
        for name, old in before.items():
            new = getattr(self, name)
            if old.is_floating_point() and new.itemsize < old.itemsize:
                exact = old.itemsize == 4 or old.is_meta or bool((old.float() == old).all())
                setattr(self, name, old.to(new.device, torch.float32 if exact else old.dtype))
        return self
