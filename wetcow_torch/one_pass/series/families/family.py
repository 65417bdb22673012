"""What every family of features offers."""

from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.batch import Batch
from wetcow_torch.one_pass.series.fitted import Fitted


class Origins(NamedTuple):
    """Where each feature listens."""

    frequencies: Tensor  # (features,) in cycles a step, or NaN
    channels: Tensor  # (features, any), each with an equal share


class Family(Fitted):
    """Fitted to a sample of the training series, with no labels. Called, it gives ``(series, features)``."""

    # Whether its features come scaled, in bands that the labels may weigh. If not, each is standardised.
    banded: ClassVar[bool] = False
    width: ClassVar[float] = (
        4.0  # of its Gaussian kernel, where unrelated series are 2 apart in squared distance
    )
    bands: Tensor  # if so, how many features each has

    def fit(self, batch: Batch, size: int, generator: torch.Generator) -> None:
        """``size`` is the number of chains that the user allows."""
        raise NotImplementedError

    def origins(self, channels: int) -> Origins | None:
        return None
