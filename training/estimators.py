"""scikit-learn estimators for series."""

import itertools
import numbers
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import check_random_state, check_scalar
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data
from torch import Tensor

from . import recipe
from .classifier import Classifier
from .data.arrays import as_series, is_ragged
from .data.examples import Series
from .data.loaders import batches, in_batches
from .errors import DivergedError
from .model import Model
from .networks.one_pass import OnePassNetwork
from .regressor import Regressor

__all__ = ["WetcowClassifier", "WetcowRegressor"]


class _SeriesEstimator(BaseEstimator):
    def __init__(
        self,
        method: Literal["trained", "one-pass"] = "trained",
        *,
        channels_first: bool = False,
        random_state: int | np.random.RandomState | None = None,
        hidden_size: int | None = None,
        max_steps: int | None = None,
        ensemble: int = 1,
        model_options: Mapping[str, object] | None = None,
    ) -> None:
        self.method, self.channels_first, self.random_state = method, channels_first, random_state
        self.hidden_size, self.max_steps, self.ensemble = hidden_size, max_steps, ensemble
        self.model_options = model_options

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def _targets(self, y: Any, **checks: Any) -> np.ndarray:
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        return validate_data(self, y=y, **checks)

    def _fit(self, kind: type[Model], X: Any, labels: Tensor, outputs: int, dt: Any) -> None:
        if self.method not in ("trained", "one-pass"):
            raise ValueError(f"method must be 'trained' or 'one-pass', but got {self.method!r}.")
        trained = self.method == "trained"
        part = as_series(X, dt, self.channels_first)
        if len(part.lengths) != len(labels):
            raise ValueError(
                f"X has {len(part.lengths)} series, but y has {len(labels)} values. Give one each."
            )
        if len(labels) < 2:
            raise ValueError("X has 1 sample, but fitting needs two series or more.")
        part.labels, channels = labels, part.inputs.shape[1]
        options: dict[str, Any] = {
            "network": "encoder" if trained else "one-pass",
            "parameter_budget": None,
            "hidden_size": None if self.hidden_size is None else _count("hidden_size", self.hidden_size),
            "learning_rate": recipe.LEARNING_RATE,
            "label_smoothing": recipe.LABEL_SMOOTHING,
            "ensemble": _count("ensemble", self.ensemble) if trained else 1,
            "timed": dt is not None,
            "typical_steps": recipe.typical_steps(part),
            **(self.model_options or {}),
        }
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            torch.default_generator.manual_seed(seed)
            model = kind(channels, outputs, **options).float()
            if isinstance(model.network, OnePassNetwork):
                model._fit_in_one_pass(part, seed)
            else:
                self._train(model, part, seed)
        self.network_, self.n_channels_, self._timed = model.network.eval(), channels, dt is not None
        self.network_.zero_grad()
        self._task = model.task
        shapes = {np.shape(each) for each in X} if is_ragged(X) else {_shape(X)[1:]}
        if len(shapes) == 1 and len(shape := shapes.pop()) == 1:
            self.n_features_in_ = shape[0]
        elif hasattr(self, "n_features_in_"):
            del self.n_features_in_

    def _train(self, model: Model, part: Series, seed: int) -> None:
        """What `wetcow fit` does, without Lightning's trainer, which prints, and takes over signals."""
        size = recipe.batch_size(part)
        steps = recipe.training_steps(part, size) if self.max_steps is None else self.max_steps
        steps, parameters = _count("max_steps", steps), list(model.parameters())
        model._adapt_to(part)
        optimizer, schedule = model._optimizer_and_schedule(steps, fused=True)
        epochs = itertools.repeat(batches(part, size, None, seed))
        for step, batch in enumerate(itertools.islice(itertools.chain.from_iterable(epochs), steps)):
            loss, count, _ = model._loss(*batch)
            if not loss.isfinite():
                raise DivergedError(
                    f"The loss is {loss.item()} at step {step}. Try model_options={{'learning_rate': 0.002}}."
                )
            optimizer.zero_grad()
            (loss / count).backward()
            torch.nn.utils.clip_grad_norm_(parameters, 1.0, foreach=True)
            optimizer.step()
            schedule.step()

    def _answers(self, X: Any, dt: Any) -> Tensor:
        check_is_fitted(self, "network_")
        part = as_series(X, dt, self.channels_first)
        steps, shape = getattr(self, "n_features_in_", None), _shape(X)
        if dt is None and len(shape) == 2 and steps not in (None, shape[1]):
            raise ValueError(
                f"X has {shape[1]} features, but {type(self).__name__} is expecting {steps} features "
                "as input. Give series of another length as a list of arrays."
            )
        if (channels := part.inputs.shape[1]) != self.n_channels_:
            raise ValueError(
                f"X has {channels} channels, but the training series had {self.n_channels_}. "
                f"Check its axes against channels_first={self.channels_first}."
            )
        if self._timed and dt is None:
            raise ValueError("The model was fitted with dt, so give dt here too, in the same unit.")
        order = part.lengths.argsort(stable=True)  # for the least padding
        with torch.no_grad():
            scores = torch.cat([self.network_(x.inputs, x.lengths, x.dt) for x in in_batches(part, order)])
        if not scores.isfinite().all():
            raise ValueError(
                "The scores overflow: X is far outside the training range. Look for another unit."
            )
        return self._task.answers(scores[order.argsort()])


def _count(name: str, value: int) -> int:
    if isinstance(value, bool):  # which scikit-learn would take for 0 or 1
        raise TypeError(f"{name} must be an integer, but got {value!r}.")
    return int(check_scalar(value, name, numbers.Integral, min_val=1))


def _shape(X: Any) -> tuple[int, ...]:
    return () if is_ragged(X) else tuple(X.shape if hasattr(X, "shape") else np.asarray(X).shape)


class WetcowClassifier(ClassifierMixin, _SeriesEstimator):
    """Classify series, with defaults that need no tuning.

    `X` is `(series, steps)`, `(series, steps, channels)`, or a list of arrays of unequal length. It needs no
    scaling, and NaN is a missing value.

    >>> import numpy as np
    >>> from wetcow_training.estimators import WetcowClassifier
    >>> t = np.arange(50)
    >>> X, y = np.sin([f * t + p for f in (0.3, 0.9) for p in range(10)]), ["slow"] * 10 + ["fast"] * 10
    >>> WetcowClassifier("one-pass", random_state=0).fit(X, y).predict(np.cos([0.9 * t])).tolist()
    ['fast']

    Args:
        method: `"trained"` is a `WetcowEncoder` trained by gradient descent, in a minute or so. `"one-pass"`
            is a bank of fixed modes under a closed-form read-out, in seconds.
        channels_first: Whether a series is `(channels, steps)`, as in aeon and sktime.
        random_state: The seed.
        hidden_size: The encoder's width, by default 64, or the bank's chains of modes, by default 4,096.
        max_steps: How many steps to train for. By default it follows the size of the training set.
        ensemble: How many trained networks are averaged.
        model_options: More arguments of `Classifier`, such as `{"layer": "gru"}` or `{"learning_rate":
            0.003}`.

    Attributes:
        classes_: The labels, in the order of `predict_proba`'s columns.
        network_: The `nn.Module`, called with `(batch, steps, channels)`.
    """

    def fit(self, X: ArrayLike, y: ArrayLike, dt: ArrayLike | None = None) -> Self:
        """`dt` is how long each sample lasts: a number, or for each series a number or one for each step."""
        targets = self._targets(y)
        check_classification_targets(targets)
        classes, labels = np.unique(targets, return_inverse=True)
        if len(classes) < 2:
            raise ValueError(
                f"y has {len(classes)} class, {classes.tolist()}, but a classifier needs two or more."
            )
        self._fit(Classifier, X, torch.from_numpy(labels).long(), len(classes), dt)
        self.classes_ = classes
        return self

    def predict_proba(self, X: ArrayLike, dt: ArrayLike | None = None) -> NDArray[np.float32]:
        """`(series, classes)`. For a model that was fitted with no `dt`, its unit is one training step."""
        return self._answers(X, dt).softmax(-1).numpy()

    def predict(self, X: ArrayLike, dt: ArrayLike | None = None) -> NDArray[Any]:
        """Each series' most probable label."""
        best = self._answers(X, dt).argmax(-1).numpy()
        return self.classes_[best]


class WetcowRegressor(RegressorMixin, _SeriesEstimator):
    """Predict one number for each series. It has `WetcowClassifier`'s arguments, and takes the same `X`.

    Targets need no scaling, and predictions are in their unit.

    >>> import numpy as np
    >>> from wetcow_training.estimators import WetcowRegressor
    >>> rates = np.linspace(0.3, 0.9, 30)
    >>> model = WetcowRegressor("one-pass", random_state=0).fit(np.sin(np.outer(rates, np.arange(50))), rates)
    >>> round(model.predict(np.sin([0.5 * np.arange(50)])).item(), 1)
    0.5
    """

    def fit(self, X: ArrayLike, y: ArrayLike, dt: ArrayLike | None = None) -> Self:
        """`dt` is how long each sample lasts: a number, or for each series a number or one for each step."""
        targets = self._targets(y, y_numeric=True).astype(np.float64)
        # The mean is taken off here, since float32 would lose small changes on a large one.
        offset = float(targets.mean()) if len(targets) else 0.0
        self._fit(Regressor, X, torch.from_numpy(targets - offset).float(), 1, dt)
        self._offset = offset
        return self

    def predict(self, X: ArrayLike, dt: ArrayLike | None = None) -> NDArray[np.float64]:
        """`(series,)`. For a model that was fitted with no `dt`, its unit is one training step."""
        return self._answers(X, dt).double().numpy() + self._offset
