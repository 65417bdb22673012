"""Coherence again, from a `WetcowLayer` and in plain arithmetic, so that it exports and runs anywhere."""

import math
from typing import Any

import torch
from torch import Tensor

from wetcow_torch.layers.coherence import log_power_and_coherence, mean_products
from wetcow_torch.one_pass.series.families.adjacency import CONTRAST, main_components, usual_axes
from wetcow_torch.one_pass.series.families.chain_layer import new_layer, shares, tune
from wetcow_torch.one_pass.series.families.family import Family

_BANDS = {1.5: 8, 5.0: 20, 16.0: 36}  # how many there are, by their frequency over their width
_COUNT = sum(_BANDS.values())
_LINKS = 2  # modes in a chain
_MOST_COMPONENTS = 16
_ROWS_AT_ONCE = 2**15  # steps of one channel each, for which every mode's output is kept


class Rhythms(Family):
    """The same narrow, linear modes listen to every channel.

    Their log power and coherence are the features.
    """

    banded, stored = True, ("frequencies", "broad", "components", "whitening", "floors", "bands")
    frequencies: Tensor  # in cycles a step
    broad: Tensor  # (bands, bands): takes the contrast
    components: Tensor  # (channels, as many or fewer)
    whitening: Tensor  # (bands, components, components)
    floors: Tensor  # of the whitened powers

    def __init__(self) -> None:
        super().__init__()
        self.layer = new_layer(1, _LINKS * _COUNT)

    def _products(self, batch: Any) -> tuple[Tensor, Tensor]:
        """Each is ``(series, bands, components, components)``."""
        heard = (batch.changes().values @ self.components).transpose(0, 1)
        steps, count, size = heard.shape
        found = []
        for rows in shares(count, steps * size, _ROWS_AT_ONCE):
            dt = None if batch.dt is None else batch.dt[rows].T[..., None].expand(-1, -1, size).flatten(1)
            z = self.layer(heard[:, rows].flatten(1)[..., None], None, dt)[0]
            z = z.unflatten(2, (2, _LINKS, _COUNT))[:, :, :, -1].unflatten(1, (-1, size))
            found.append(torch.stack(mean_products(z.permute(1, 4, 3, 2, 0), batch.weights[rows])))
        return torch.cat(found, 1).unbind()  # type: ignore[return-value]

    def fit(self, batch: Any, size: int, generator: torch.Generator) -> None:
        steps, changes = max(batch.typical_steps, 8), batch.changes().values.flatten(0, 1)
        self.components = main_components(changes, _MOST_COMPONENTS)
        kept = self.components.shape[1]
        qualities = torch.cat([torch.full((count,), x, dtype=torch.float32) for x, count in _BANDS.items()])
        spaced = (
            torch.logspace(math.log10(min(x / steps, 0.1)), math.log10(0.47), n, dtype=torch.float32)
            for x, n in _BANDS.items()
        )
        self.frequencies = torch.cat(list(spaced))
        widths = (self.frequencies / qualities).clamp(min=0.5 / steps)
        tune(
            self.layer, 2 * math.pi * self.frequencies.expand(_LINKS, -1), 2 * math.pi * widths, torch.ones(1)
        )
        nearest = (self.frequencies.log()[:, None] - self.frequencies.log()[qualities < 2]).abs().argmin(1)
        identity = torch.eye(_COUNT, dtype=torch.float32)
        self.broad = identity - CONTRAST * identity[nearest] * (qualities > 2)[:, None]

        spectrum, axes = usual_axes(self._products(batch)[0])
        spectrum = spectrum.clamp(min=0) + 1e-4 * spectrum.mean(-1, keepdim=True)
        self.whitening = ((axes * spectrum.rsqrt().nan_to_num(0, 0)[:, None]) @ axes.mT).float()
        self.floors = (kept / (4 * steps * widths) if kept > 1 else 0 * widths)[:, None] + 1e-3
        pairs = kept * (kept - 1) // 2
        self.bands = torch.tensor([kept, pairs, pairs][: 3 if pairs else 1]).repeat(_COUNT)

    def forward(self, batch: Any) -> Tensor:
        real, imag = (self.whitening @ each @ self.whitening for each in self._products(batch))
        return (self.broad @ log_power_and_coherence(real, imag, self.floors)).flatten(1)
