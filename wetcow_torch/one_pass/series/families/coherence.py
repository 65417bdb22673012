"""How channels move together, band by band."""

import math

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.batch import Batch
from wetcow_torch.one_pass.series.families.adjacency import CONTRAST, main_components, usual_axes
from wetcow_torch.one_pass.series.families.family import Family, Origins

_QUALITIES = 1.5, 5.0, 16.0  # a band's frequency over its width
_FEATURES = 30  # for each chain that the user allows, at most
_MOST_COMPONENTS = 64


class Coherence(Family):
    """One chain of modes listens to every channel, and the mean of ``z zᴴ`` over time is a matrix.

    That is the complex adjacency which the recording shows in the chain's band. It is whitened by the
    training series' mean, and its logarithm gives the features, beside each channel's log power. The chains
    are linear, so the means are taken from the spectrum.
    """

    banded, stored = True, ("steps", "tunings", "components", "power", "whitening", "shrinkage", "bands")
    steps: Tensor
    tunings: Tensor  # (bands, 2): the frequency and the width, in cycles a step
    components: Tensor  # (channels, fewer), if there are too many
    power: Tensor  # (bands, channels), in a typical series
    whitening: Tensor  # (bands, components, components)
    shrinkage: Tensor

    def _adjacencies(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """``(series, bands, channels)`` powers, and ``(series, bands, components, components)``."""
        count, (channels, size) = len(batch.lengths), self.components.shape
        powers = torch.empty(count, len(self.tunings), channels, dtype=torch.float32)
        matrices = torch.zeros(count, len(self.tunings), size, size, dtype=torch.complex64)
        for rows, series in batch.changes().padded(int(self.steps)):
            spectrum = torch.fft.rfft(series, dim=1) / batch.lengths[rows, None, None].float().sqrt()
            detuning = (
                torch.fft.rfftfreq(series.shape[1], dtype=torch.float32) - self.tunings[:, :1]
            ) / self.tunings[:, 1:]
            gains = (1 + detuning.square()) ** -3 * (detuning.abs() < 3)
            gains /= gains.sum(1, keepdim=True)
            powers[rows] = gains @ (spectrum.real.square() + spectrum.imag.square())
            spectrum = spectrum if size == channels else spectrum @ self.components.to(spectrum)
            for band, gain in enumerate(gains if size > 1 else ()):
                heard = gain.nonzero()[:, 0]
                heard = slice(int(heard[0]), int(heard[-1]) + 1)
                z = spectrum[:, heard] * gain[heard, None].sqrt()
                matrices[rows, band] = z.mT @ z.conj()
        return powers, matrices

    def fit(self, batch: Batch, size: int, generator: torch.Generator) -> None:
        steps, changes = max(batch.typical_steps, 8), batch.changes().values
        self.components = main_components(changes, _MOST_COMPONENTS)
        channels, kept = self.components.shape
        tunings: list[tuple[float, float]] = []
        for quality in _QUALITIES:
            more, frequency = [], 0.5 / (1 + 0.5 / quality)
            while frequency / quality >= 1 / steps:
                more.append((frequency, frequency / quality))
                frequency *= math.exp(-(1 if kept > 1 else 0.5) / quality)
            if tunings and len(tunings + more) * kept**2 > _FEATURES * size:
                break
            tunings += more
        self.steps, self.tunings = torch.tensor(steps), torch.tensor(tunings, dtype=torch.float32)
        powers, matrices = self._adjacencies(batch)
        self.power = powers.median(0).values
        self.shrinkage = kept / (kept + 4 * steps * self.tunings[:, 1])
        pairs = kept * (kept - 1) // 2
        self.bands = torch.tensor([channels, kept + pairs, pairs][: 3 if kept > 1 else 1]).repeat(
            len(tunings)
        )
        if kept > 1:
            spectrum, axes = usual_axes(matrices.real)
            floor = 1e-4 * spectrum.mean(-1, keepdim=True) + 1e-30
            self.whitening = ((axes * (spectrum.clamp(min=0) + floor).rsqrt()[:, None]) @ axes.mT).float()

    def forward(self, batch: Batch) -> Tensor:
        powers, matrices = self._adjacencies(batch)
        parts = [(powers + 1e-3 * self.power + 1e-30).log() * (self.power > 0)]
        if (size := matrices.shape[-1]) > 1:
            real, imag = (self.whitening @ each @ self.whitening for each in (matrices.real, matrices.imag))
            share = self.shrinkage[:, None, None]
            matrices = torch.complex(
                (1 - share) * real + share * torch.eye(size, dtype=torch.float32), (1 - share) * imag
            )
            spectrum, axes = torch.linalg.eigh(matrices)
            logs = (axes * spectrum.clamp(min=1e-6).log()[..., None, :]) @ axes.mH
            rows, columns = torch.triu_indices(size, size, 1)
            upper = 2**0.5 * logs[..., rows, columns]
            parts += [logs.real.diagonal(0, -2, -1), upper.real, upper.imag]
        features = torch.cat(parts, -1)
        # The broad band is much of what differs from subject to subject.
        frequencies, qualities = self.tunings[:, 0].log(), self.tunings[:, 0] / self.tunings[:, 1]
        narrow = qualities > 2
        broad = (frequencies[narrow, None] - frequencies[~narrow]).abs().argmin(1)
        features[:, narrow] -= CONTRAST * features[:, broad]
        return features.flatten(1)

    def origins(self, channels: int) -> Origins:
        own, loudest = torch.arange(channels), self.components.abs().argmax(0)
        pairs = [own.expand(2, -1)]
        if (size := len(loudest)) > 1:
            pairs += [loudest.expand(2, -1), *[loudest[torch.triu_indices(size, size, 1)]] * 2]
        each = torch.cat(pairs, 1).T
        return Origins(self.tunings[:, 0].repeat_interleave(len(each)), each.repeat(len(self.tunings), 1))
