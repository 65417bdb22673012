"""How a layer's work is divided among programs. It depends on the units alone, and so do the binaries."""

import functools
from types import ModuleType
from typing import Any, NamedTuple

import triton
from torch import Tensor
from torch.nn import functional

from wetcow_torch.solvers.cuda import WHOLE_SEQUENCE_UNITS, resident, stepwise

_ROWS, _TILE = 16, 32


class Layout(NamedTuple):
    kernels: ModuleType
    rows: int  # samples in a program
    tiles: int  # programs that share a sample
    block: int  # units, with their padding
    options: dict[str, int]

    def grid(self, batch: int) -> tuple[int, int]:
        return -(-batch // self.rows), self.tiles

    def padded(self, coupling: Tensor) -> Tensor:
        """The coupling as the kernels read it, with no mask."""
        extra = self.block - coupling.shape[-1]
        return functional.pad(coupling, (0, extra, 0, extra)).contiguous()

    def launch(self, name: str, batch: int, rounds: range, *arguments: Any, **constants: Any) -> None:
        """Run the kernel of this name through ``rounds``, all at once if it can."""
        run = getattr(self.kernels, name)[self.grid(batch)]
        for step in [()] if self.kernels is resident else zip(rounds):
            run(*arguments, *step, **constants, **self.options, BLOCK=self.block, num_stages=1)


@functools.cache
def for_units(units: int) -> Layout:
    if units > WHOLE_SEQUENCE_UNITS:
        tiles = triton.cdiv(units, _TILE)
        return Layout(stepwise, _ROWS, tiles, tiles * _TILE, {"ROWS": _ROWS, "TILE": _TILE, "num_warps": 4})
    block = max(32, triton.next_power_of_2(units))
    return Layout(resident, 1, 1, block, {"num_warps": {32: 1, 64: 4, 128: 8}[block]})
