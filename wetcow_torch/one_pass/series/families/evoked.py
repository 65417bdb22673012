"""The waveform itself, for waves that come at the same time in every series."""

import itertools

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.batch import Batch
from wetcow_torch.one_pass.series.families.family import Family, Origins

_FEATURES = 8  # for each chain that the user allows, at most. The fastest octaves give way.
_SHRINKAGE = 0.1


def _octave_sizes(frequencies: int) -> list[int]:
    edges = [0, *(2**i for i in range(1, 30) if 1.5 * 2**i <= frequencies), frequencies]
    return [2 * (high - low) for low, high in itertools.pairwise(edges)]


class Evoked(Family):
    """Fourier coefficients in octave bands, each whitened across the channels.

    Loud series are scaled down.
    """

    banded, stored = True, ("steps", "kept", "whitening", "loudness", "bands")
    steps: Tensor  # as many zeros: an exported graph may depend on a shape, but not on a value
    kept: Tensor  # likewise, the frequencies
    whitening: Tensor  # (octaves, channels, channels)
    loudness: Tensor  # of each octave in a typical series

    def _octaves(self, batch: Batch) -> list[Tensor]:
        """Each is ``(series, coefficients, channels)``."""
        spectrum = (
            torch.view_as_real(torch.fft.rfft(batch.stretched(len(self.steps))))[:, :, 1:].flatten(2).mT
        )
        sizes = _octave_sizes(len(self.kept))
        return list(spectrum[:, : sum(sizes)].split(sizes, 1))

    def fit(self, batch: Batch, size: int, generator: torch.Generator) -> None:
        steps, channels = max(batch.typical_steps, 8), batch.values.shape[-1]
        highest = max(min(steps // 2, _FEATURES * size // (2 * channels)), 1)
        self.steps, self.kept = (torch.zeros(count, dtype=torch.bool) for count in (steps, highest))
        self.bands = channels * torch.tensor(_octave_sizes(highest))
        whitening, loudness = [], []
        for octave in self._octaves(batch):
            power = octave.square().mean((1, 2))
            octave = (
                octave * (power.median() / power).nan_to_num().clamp(max=1).sqrt()[:, None, None]
            ).flatten(0, 1)
            spectrum, axes = torch.linalg.eigh((octave.T @ octave).double() / len(octave))
            spectrum = spectrum.clamp(min=0) + _SHRINKAGE * spectrum.mean() + 1e-30
            whitening.append(((axes * spectrum.rsqrt()) @ axes.T).float())
            loudness.append(power.median())
        self.whitening, self.loudness = torch.stack(whitening), torch.stack(loudness)

    def forward(self, batch: Batch) -> Tensor:
        parts = []
        for octave, whitening, usual in zip(self._octaves(batch), self.whitening, self.loudness, strict=True):
            quieter = (usual / (octave.square().mean((1, 2)) + 1e-30)).clamp(max=1).sqrt()
            parts.append((octave @ whitening).flatten(1) * quieter[:, None])
        return torch.cat(parts, 1)

    def origins(self, channels: int) -> Origins:
        places = torch.arange(int(self.bands.sum()))
        return Origins((1 + places // (2 * channels)) / len(self.steps), (places % channels)[:, None])
