"""Winners again, from a `WetcowLayer` and in plain arithmetic, so that it exports and runs anywhere."""

import math
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.families.chain_layer import new_layer, shares, tune
from wetcow_torch.one_pass.series.families.family import Family
from wetcow_torch.one_pass.series.families.modes import LINKS, QUALITY, TAPS, Draws

_CHAINS, _CONTESTS, _MEMBERS = 32, 4, 8  # and the contests on each chain, and the members of each contest
_ROWS_AT_ONCE = 2**12
_FAINTEST = 0.002  # of a chain's loudest direction, below which its others are not made up to it


class Contests(Family):
    """The members of a contest are random directions in the state of one chain of modes."""

    stored = "mixing", "directions"
    mixing: Tensor  # (2 * channels, chains), of the first and the second differences
    directions: Tensor  # (chains, members * contests, 2 * links)

    def __init__(self) -> None:
        super().__init__()
        self.layer = new_layer(_CHAINS, LINKS * _CHAINS)

    def _states(self, batch: Any) -> Iterator[tuple[Tensor, Tensor]]:
        """For a few series at a time, ``(series, chains, 2 * links, steps)`` and each step's share."""
        changes, weights = batch.changes(), batch.weights
        heard = (torch.cat([changes.values, changes.changes().values], -1) @ self.mixing).transpose(0, 1)
        for rows in shares(heard.shape[1], heard.shape[0], _ROWS_AT_ONCE):
            z = self.layer(heard[:, rows], None, None if batch.dt is None else batch.dt[rows].T)[0]
            yield (
                z.unflatten(2, (-1, _CHAINS)).permute(1, 3, 2, 0),
                weights[rows] / weights[rows].sum(1, keepdim=True),
            )

    def fit(self, batch: Any, size: int, generator: torch.Generator) -> None:
        channels, draw = batch.values.shape[-1], Draws(generator)
        taps = draw.channels(_CHAINS, channels) + channels * (torch.arange(_CHAINS)[:, None] % 2)
        weights = draw.normal(_CHAINS, TAPS) * (
            torch.arange(TAPS) <= torch.arange(_CHAINS)[:, None] // 2 % TAPS
        )
        self.mixing = weights.new_zeros(_CHAINS, 2 * channels).scatter_add(1, taps, weights).T.float()
        omega = (
            2
            * math.pi
            / torch.logspace(
                math.log10(2.5), math.log10(max(batch.typical_steps, 8)), _CHAINS, dtype=torch.float64
            )
        )
        damping = (omega / draw.log_uniform(*QUALITY, _CHAINS)).clamp(max=1.5)
        tune(
            self.layer,
            (omega * draw.normal(LINKS, _CHAINS).exp()).clamp(max=3.1),
            damping,
            torch.eye(_CHAINS, dtype=torch.float32),
        )
        spread = sum(((z * each[:, None, None]) @ z.mT).sum(0).double() for z, each in self._states(batch))
        spectrum, axes = torch.linalg.eigh(spread / len(batch.lengths))
        directions = draw.normal(_CHAINS, _MEMBERS * _CONTESTS, 2 * LINKS)
        directions *= (spectrum.clamp(min=0) + _FAINTEST * spectrum[:, -1:] + 1e-30).rsqrt()[:, None]
        sizes = (directions.square() @ spectrum[..., None]).clamp(min=0).sqrt()
        self.directions = torch.where(sizes > 1e-6, directions @ axes.mT / sizes, 0).float()

    def forward(self, batch: Any) -> Tensor:
        found = []
        for z, weights in self._states(batch):
            responses = (self.directions @ z).unflatten(2, (_MEMBERS, _CONTESTS))
            won = responses * (responses == responses.amax(2, keepdim=True))
            lost = (responses == responses.amin(2, keepdim=True)).to(won)
            found.append(
                torch.cat([each.flatten(1, 3) @ weights[..., None] for each in (won, lost)], 1)[..., 0]
            )
        return (torch.cat(found).clamp(min=0) + 1e-6).sqrt()
