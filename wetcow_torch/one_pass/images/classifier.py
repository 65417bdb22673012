"""A classifier whose only fitted part is a read-out solved in closed form."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from wetcow_torch import _checks
from wetcow_torch._types import TensorLike
from wetcow_torch.one_pass.images import frame
from wetcow_torch.one_pass.images.waves import WaveFeatures

_BATCH = 32  # images that go through the lattice together, and stay in cache
_CHUNK = 1024  # images in each update of the sums, and the width of that update's blocks
_FITTED = ("gram", "targets", "weight", "bias")


class OnePassClassifier(nn.Module):
    """An image classifier that is built in one pass over the data, with no backpropagation.

    Images are brought to a common 28 × 28 frame and force a fixed lattice of wave modes. A ridge regression
    reads the lattice out. It needs only sums over the data, so memory does not grow with the images, and
    ``partial_fit`` in any order equals one ``fit``.

    >>> import torch
    >>> from wetcow_torch import OnePassClassifier
    >>> images = torch.zeros(2, 1, 28, 28)
    >>> images[0, 0, 12:16, :] = images[1, 0, :, 12:16] = 1  # a level bar, and an upright one
    >>> model = OnePassClassifier(2, align=False, wave_numbers=[0.7], directions=2).fit(images, [0, 1])
    >>> model(images).argmax(1).tolist()
    [0, 1]

    Args:
        num_classes: the least number of scores. A larger label adds classes.
        align: centre, straighten and rescale each image by its moments. It suits writing, not photographs.
        downsample: average each image down to this height and width, up to 28, after it is aligned. Alignment
            sees the full-size image, and then stretches it to fill the frame. The lattice sees only the
            averages, interpolated to twice their number a side, but to no fewer than 14 and no more than 28.
        wave_numbers: of the wave packets, in radians a site of the lattice.
        directions: packets for each wave number. Each adds 196 features for each channel, and the
            sums take ``8 * features**2`` bytes.
        criticality: the modes' γ/γ_c.
        coupling: how much of that excitation comes from a mode's neighbours. It acts from the second step.
        steps: how long the lattice relaxes. With 0 there are no oscillators, only rectified packets.
        ridge: the penalty, as a fraction of a feature's mean variance.
    """

    gram: Tensor  # the sum of outer products of [features, 1], in its upper triangle
    targets: Tensor  # the sum of [features, 1] for each class
    weight: Tensor
    bias: Tensor
    downsample: int | None = None  # for a classifier that was pickled without one

    def __init__(
        self,
        num_classes: int,
        *,
        align: bool = True,
        downsample: int | None = None,
        wave_numbers: Sequence[float] = (0.7, 1.3, 2.3),
        directions: int = 4,
        criticality: float = 0.5,
        coupling: float = 0.0,
        steps: int = 1,
        ridge: float = 0.005,
    ) -> None:
        super().__init__()
        self.num_classes = _checks.count("num_classes", num_classes)
        self.align, self.ridge = _checks.flag("align", align), _checks.positive("ridge", ridge)
        self.downsample = None if downsample is None else _checks.count("downsample", downsample)
        if self.downsample is not None and self.downsample > frame.SIZE:
            raise ValueError(f"downsample must be {frame.SIZE} or less, or None, but got {downsample}.")
        if not wave_numbers:
            raise ValueError("wave_numbers is empty. Give one or more, such as (0.7, 1.3).")
        self.features = WaveFeatures(
            [_checks.positive("each of wave_numbers", k) for k in wave_numbers],
            _checks.count("directions", directions),
            _checks.finite("criticality", criticality),
            _checks.finite("coupling", coupling),
            _checks.count("steps", steps, least=0),
            frame.lattice_side(self.downsample),
        )
        for name in _FITTED:
            self.register_buffer(name, torch.zeros(0, dtype=torch.float64))

    def fit(self, images: Tensor | np.ndarray, labels: TensorLike) -> "OnePassClassifier":
        """Forget what was fitted, and fit ``images`` ``(n, channels, height, width)`` in [0, 1].

        They may be a tensor, an array or a memory map, and ``labels`` are integers from 0.
        """
        return self._fit(images, labels, afresh=True)

    def partial_fit(self, images: Tensor | np.ndarray, labels: TensorLike) -> "OnePassClassifier":
        """Add examples, or new classes, and forget nothing. Each call solves the read-out again."""
        return self._fit(images, labels, afresh=not len(self.gram))

    def forward(self, images: Tensor | np.ndarray) -> Tensor:
        """Scores ``(n, classes)``, which estimate each class's indicator. The largest is the prediction."""
        if not len(self.gram):
            raise RuntimeError("The classifier has not been fitted. Call fit, or load a state dict.")
        self._check_images(images, fitted=True)
        weight, bias = self.weight.to(self.features.packets), self.bias.to(self.features.packets)
        scores = [functional.linear(features, weight, bias) for features in self._stream(images)]
        return torch.cat(scores) if scores else bias.new_zeros(0, len(bias))

    @torch.no_grad()
    def _fit(self, images: Any, labels: Any, afresh: bool) -> "OnePassClassifier":
        """The buffers change only at the end, so an error or an interruption leaves the model as it was."""
        self._check_images(images, fitted=not afresh)
        labels = self._checked_labels(labels, len(images))
        size = images.shape[1] * self.features.size + 1
        classes = max(self.num_classes, int(labels.max()) + 1, 0 if afresh else len(self.targets))
        gram = torch.zeros(size, size, dtype=torch.float64, device=labels.device)
        targets = gram.new_zeros(classes, size)
        if not afresh:
            gram += self.gram
            targets[: len(self.targets)] += self.targets
        for features, chunk in zip(self._stream(images), labels.split(_CHUNK), strict=True):
            # Sums about the chunk's own mean keep their precision in float32.
            mean = features.mean(0)
            centred, mean = (
                functional.pad(features - mean, (0, 1)),
                functional.pad(mean.double(), (0, 1), value=1),
            )
            for start in range(0, size, _CHUNK // 2):
                block = slice(start, start + _CHUNK // 2)
                gram[block, start:].add_(centred[:, block].T @ centred[:, start:])
                gram[block, start:].addr_(mean[block], mean[start:], alpha=len(chunk))
            targets.index_add_(0, chunk, centred.double() + mean)
        self.weight, self.bias = self._solve(gram.triu_(), targets)
        self.gram, self.targets = gram, targets
        return self

    def _solve(self, gram: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        count = gram[-1, -1]
        mean, shares = gram[:-1, -1] / count, targets[:, -1] / count
        scatter = torch.addr(gram[:-1, :-1], mean, mean, alpha=-count.item())
        scatter.diagonal().add_(self.ridge * scatter.diagonal().mean().clamp(min=1e-6))
        factor = torch.linalg.cholesky(scatter, upper=True)  # it reads the upper triangle alone
        weight = torch.cholesky_solve(
            (targets[:, :-1] - count * shares[:, None] * mean).T, factor, upper=True
        ).T
        return weight.contiguous(), shares - weight @ mean

    def _stream(self, images: Any) -> Iterator[Tensor]:
        for start in range(0, len(images), _CHUNK):
            part = images[start : start + _CHUNK]
            part = (part if isinstance(part, Tensor) else torch.tensor(part)).to(self.features.packets)
            low, high = part.aminmax()
            if not (low >= -0.5 and high <= 1.5):  # leave room for the overshoot of an interpolation
                raise ValueError(
                    f"images must lie in [0, 1], but those from {start} on run from {low:g} to {high:g}. "
                    "Divide bytes by 255, and do not standardise."
                )
            yield torch.cat([self.features(self._framed(batch)) for batch in part.split(_BATCH)])

    def _framed(self, images: Tensor) -> Tensor:
        images = frame.resized(images)
        if self.align:
            images = frame.aligned(images, fill=self.downsample is not None)
        if self.downsample is not None:
            images = functional.adaptive_avg_pool2d(images, self.downsample)
        return frame.resized(images, self.features.side)

    def _check_images(self, images: Any, fitted: bool) -> None:
        shape = tuple(getattr(images, "shape", ()))
        if len(shape) != 4 or 0 in shape[1:]:
            raise ValueError(
                "images must be a tensor or an array of shape (n, channels, height, width), but got "
                f"{shape or type(images).__name__}. For one channel, pass images[:, None]."
            )
        if fitted and shape[1] != (channels := len(self.gram) // self.features.size):
            raise ValueError(f"images have {shape[1]} channels, but the classifier was fitted on {channels}.")

    def _checked_labels(self, labels: Any, count: int) -> Tensor:
        labels = labels if isinstance(labels, Tensor) else torch.tensor(labels)
        if labels.shape != (count,) or not count:
            raise ValueError(
                f"labels must be one for each of 1 or more images, but got {tuple(labels.shape)} for {count}."
            )
        if labels.is_floating_point() or labels.is_complex() or labels.min() < 0:
            raise ValueError(
                f"labels must be integers from 0, but got {labels.dtype} from {labels.real.min()}."
            )
        return labels.to(self.gram.device, torch.int64)

    def get_extra_state(self) -> Tensor:
        """The options that are in no buffer, so that a state dict gives the same scores in any instance."""
        optional = [] if self.downsample is None else [self.downsample]
        return torch.tensor([self.align, self.features.steps, self.ridge, *optional], dtype=torch.float64)

    def set_extra_state(self, state: Tensor) -> None:
        align, steps, self.ridge, *optional = state.tolist()
        self.align, self.features.steps = bool(align), int(steps)
        self.downsample = int(optional[0]) if optional else None

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        for name in _FITTED:  # their sizes come from the data
            if prefix + name in state_dict:
                setattr(self, name, self.gram.new_empty(state_dict[prefix + name].shape))
        if (pooling := state_dict.get(prefix + "features.pooling")) is not None:  # sized by `downsample`
            self.features.pooling = self.features.pooling.new_empty(pooling.shape)
        super()._load_from_state_dict(state_dict, prefix, *rest)
