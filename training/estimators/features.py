"""The one-pass method's features, as a transformer."""

from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from wetcow_torch.one_pass.series.features import Features, sample_of
from wetcow_torch.one_pass.series.read_out import Scaling

from ..networks import Design
from ..networks.one_pass import USUAL_CHAINS, Untrained
from .base import Reading, count_of, finite

_MEASURED = 512  # series, by which the features are standardised


class WetcowFeatures(TransformerMixin, Reading):
    """Turn series into the one-pass method's features, for a read-out of your own. It needs no labels.

    The features come standardised. Their names start with their family's, such as `coherence_12`.

    >>> import numpy as np
    >>> from sklearn.linear_model import RidgeClassifierCV
    >>> from sklearn.pipeline import make_pipeline
    >>> from wetcow_training.estimators import WetcowFeatures
    >>> t = np.arange(50)
    >>> X, y = np.sin([f * t + p for f in (0.3, 0.9) for p in range(10)]), ["slow"] * 10 + ["fast"] * 10
    >>> model = make_pipeline(WetcowFeatures(random_state=0), RidgeClassifierCV()).fit(X, y)
    >>> model.predict(np.cos([0.9 * t])).tolist()
    ['fast']

    Args:
        hidden_size: The chains of modes, by default 4,096. The other families' sizes follow it.
        channels_first, random_state, dt_channel: As for `WetcowClassifier`, whose `X` it takes.
    """

    __metadata_request__fit: ClassVar = {"dt": True}
    __metadata_request__transform: ClassVar = {"dt": True}
    _fitted_attribute = "_scaling"

    def __init__(
        self,
        *,
        hidden_size: int | None = None,
        channels_first: bool = False,
        random_state: int | np.random.RandomState | None = None,
        dt_channel: int | str | None = None,
    ) -> None:
        self.hidden_size, self.channels_first = hidden_size, channels_first
        self.random_state, self.dt_channel = random_state, dt_channel

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def fit(self, X: ArrayLike, y: Any = None, dt: ArrayLike | None = None) -> Self:
        """Draw the modes for these series' time scales and values. `y` is ignored."""
        part, layout = self._training_series(X, dt, None if y is None else len(y))
        size = USUAL_CHAINS if self.hidden_size is None else count_of("hidden_size", self.hidden_size)
        network, features = Untrained(Design(part.channels, 1)).float(), Features(size)
        network.standardise_on(part)
        generator, batches = torch.Generator().manual_seed(self._seed()), network.batches_of(part)
        features.fit(sample_of(batches, order := torch.randperm(part.size, generator=generator)), generator)
        found = features.gathered(batches, order[:_MEASURED])
        self._network, self._features, self._scaling = network, features, Scaling()
        self._sizes = {name: each.shape[1] for name, each in found.items()}
        self._scaling.measure(torch.cat(list(found.values()), 1))
        self._remember(part, layout)
        return self

    def transform(self, X: ArrayLike, dt: ArrayLike | None = None) -> NDArray[np.float32]:
        """`(series, features)`."""
        part = self._new_series(X, dt).series
        found, start = torch.empty(part.size, len(self._scaling.mean), dtype=torch.float32), 0
        for batch in self._network.batches_of(part)(torch.arange(part.size)):
            rows, start = found[start : start + len(batch.lengths)], start + len(batch.lengths)
            finite(self._scaling.standardise_(torch.cat(list(self._features(batch).values()), 1, out=rows)))
        return found.numpy()

    def fit_transform(self, X: ArrayLike, y: Any = None, dt: ArrayLike | None = None) -> NDArray[np.float32]:
        """`fit` and then `transform`."""
        return self.fit(X, y, dt).transform(X, dt)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Each feature's family, and its number in it."""
        check_is_fitted(self, self._fitted_attribute)
        return np.array([f"{name}_{i}" for name, size in self._sizes.items() for i in range(size)], object)
