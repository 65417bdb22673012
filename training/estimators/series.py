"""The estimators that give a whole series one answer."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets, unique_labels
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from ..data.examples import Series
from ..data.loaders import gathered, in_batches, moved
from ..networks.network import counted
from ..networks.one_pass import FamilyNetwork
from ..targets import Targets
from ..tasks import Classification, ClassWeight, Regression, Task
from .arrays import Layout
from .base import WithNetwork, finite, groups_of, warn_of_no_effect, weighing, weights_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NETWORKS = {"trained": "encoder", "one-pass": "families"}


class _SeriesEstimator(WithNetwork):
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
        dt_channel: int | str | None = None,
        device: str | torch.device | None = None,
        verbose: bool = False,
    ) -> None:
        self.method, self.channels_first, self.random_state = method, channels_first, random_state
        self.hidden_size, self.max_steps, self.ensemble = hidden_size, max_steps, ensemble
        self.model_options, self.dt_channel = model_options, dt_channel
        self.device, self.verbose = device, verbose

    def _counted(
        self, task: Task, X: Any, y: Targets, dt: Any, sample_weight: Any, groups: Any, more: bool = False
    ) -> Any:
        """The series that have weight, and how they came. They may be `more` for a fitted model."""
        if self.method not in _NETWORKS:
            raise ValueError(f"method must be 'trained' or 'one-pass', but got {self.method!r}.")
        part, layout = self._new_series(X, dt)[:2] if more else self._training_series(X, dt, len(y))
        if part.size != len(y):
            raise ValueError(f"X has {part.size} series, but y has {len(y)} values. Give one each.")
        part.targets, part.groups = (
            replace(y, weights=weights_of(sample_weight, len(y))),
            groups_of(groups, len(y)),
        )
        if (part := counted(part, task)).size < 2 and not more:
            raise ValueError("X has 1 sample, but fitting needs two series or more.")
        return part, layout

    def _is_one_pass(self) -> bool:
        if self.method != "one-pass":
            raise AttributeError(f"It needs method='one-pass', but method is {self.method!r}.")
        return True

    def _fit_more(
        self, task: Task, part: Series, sample_weight: Any, renumbered: Tensor | None = None
    ) -> None:
        if not isinstance(self.network_, FamilyNetwork):
            raise ValueError(
                "partial_fit needs a model that this version fitted with method='one-pass'. Fit again."
            )
        network, names = copy.deepcopy(self.network_), list(part.targets.names)
        if sample_weight is not None:  # Against the earlier series, whose mean is 1, their size counts too.
            given = np.ma.filled(sample_weight, 0)
            own = torch.ones(part.size) if part.targets.weights is None else part.targets.weights
            part.targets = replace(part.targets, weights=own * float(np.sum(given) / np.count_nonzero(given)))
        network.fit_more(part, task, len(names) or 1, self._seed(), renumbered)
        if names and network.design:
            network.design = network.design._replace(num_classes=len(names), class_names=names)
        self.network_, self._task = network, task.eval()

    @available_if(_is_one_pass)
    def familiarity(self, X: ArrayLike, dt: ArrayLike | None = None) -> NDArray[np.float32]:
        """For one pass, each series' p-value: on data like the training data, about 5% are under 0.05.

        It judges each channel's level, size, outline, roughness and flat stretches, and not the labels.
        """
        part = self._new_series(X, dt, padded=False).series
        if not getattr(self.network_, "knows_familiar", False):
            raise ValueError(
                "familiarity needs a model that this version fitted with method='one-pass'. Fit again."
            )
        batches = in_batches(part, torch.arange(part.size))
        return torch.cat([self.network_.familiarity(x.inputs, x.lengths, x.dt) for x in batches]).numpy()

    def _fit(self, task: Task, part: Series, layout: Layout, keep_all: bool = False) -> None:
        network = self._fit_network(_NETWORKS[self.method], part, task, keep_all=keep_all)
        if part.groups is not None and network.config and not hasattr(network, "solved"):
            warn_of_no_effect("groups", "a network with no solved head")
        self.network_, self._task = network, task.eval()
        self._remember(part, layout)

    def plot_reliance(
        self, rate: float | None = None, channel_names: Sequence[str] | None = None
    ) -> "Figure":
        """A picture of the families, frequencies and channels that a one-pass model relies on.

        Args:
            rate: Samples a second, to have the frequencies in Hz.
            channel_names: By default, those of `X`'s columns, or else numbers from 0.
        """
        from ..reliance import reliance_figure

        check_is_fitted(self, "network_")
        if not isinstance(self.network_, FamilyNetwork):
            raise ValueError("plot_reliance needs a model that this version fitted with method='one-pass'.")
        channel_names = self._channel_names() if channel_names is None else channel_names
        if len(channel_names) not in (0, self.n_channels_):
            raise ValueError(f"channel_names has {len(channel_names)} names; expected {self.n_channels_}.")
        return reliance_figure(self.network_.method, rate, list(channel_names))

    @torch.no_grad()
    def _answers(self, X: Any, dt: Any) -> Tensor:
        part = self._new_series(X, dt).series
        # By length, for the least padding, and then by value, so that rounding does not depend on X's order.
        order = part.values[part.lengths.cumsum(0) - 1][:, 0].argsort(stable=True)
        order, (network, device) = order[part.lengths[order].argsort(stable=True)], self._on_device()
        batches = (moved((x.inputs, x.lengths, x.dt), device) for x in in_batches(part, order))
        scores = gathered((network(*batch) for batch in batches), part.size)
        return self._task.answers(finite(scores)[order.argsort()])


class WetcowClassifier(ClassifierMixin, _SeriesEstimator):
    """Classify series, with defaults that need no tuning.

    `X` is `(series, steps)`, `(series, steps, channels)`, a list of arrays of unequal length, or a pandas
    panel. It needs no scaling. NaN and masked values are missing.

    >>> import numpy as np
    >>> from wetcow_training.estimators import WetcowClassifier
    >>> t = np.arange(50)
    >>> X, y = np.sin([f * t + p for f in (0.3, 0.9) for p in range(10)]), ["slow"] * 10 + ["fast"] * 10
    >>> WetcowClassifier("one-pass", random_state=0).fit(X, y).predict(np.cos([0.9 * t])).tolist()
    ['fast']

    Args:
        method: Choose `"one-pass"`: features from fixed modes under closed-form read-outs, in seconds. The
            default, `"trained"`, is a `WetcowEncoder` that takes a minute or so. It can export and pass
            gradients.
        channels_first: Whether a series is `(channels, steps)`, as in aeon and sktime.
        random_state: The seed.
        hidden_size: The encoder's width, by default 64, or the one-pass method's chains of modes, by default
            4,096.
        max_steps: How many steps to train for. By default it follows the size of the training set.
        ensemble: How many trained networks are averaged.
        model_options: More arguments of `Classifier`, such as `{"layer": "gru"}`.
        class_weight: `"balanced"` gives a rare class up to ten times the commonest's weight. Or a weight for
            each label. The probabilities are then those of the weighted classes.
        dt_channel: The name or number of a channel of `X` that holds `dt`, which then reaches every scorer.
        device: Where the trained method runs, such as `"cuda"`. By default, the CPU.
        verbose: Whether `fit` shows a progress bar.

    Attributes:
        classes_: The labels, in the order of `predict_proba`'s columns.
        network_: The `nn.Module`, called with `(batch, steps, channels)`.
    """

    __metadata_request__predict_proba: ClassVar = {"dt": True}
    class_weight: ClassWeight = None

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
        class_weight: ClassWeight = None,
        dt_channel: int | str | None = None,
        device: str | torch.device | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            method, channels_first=channels_first, random_state=random_state, hidden_size=hidden_size,
            max_steps=max_steps, ensemble=ensemble, model_options=model_options, dt_channel=dt_channel,
            device=device, verbose=verbose,
        )  # fmt: skip
        self.class_weight = class_weight

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        dt: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the model to labelled series.

        Args:
            X: The series.
            y: A label for each.
            dt: How long each sample lasts: a number or a timedelta, or one for each series or each step.
            sample_weight: How much each series counts.
            groups: Each series' subject, if the model is meant for new subjects. The one-pass method then
                weighs its families, and calibrates, on subjects that it leaves out whole.
        """
        targets = self._targets(y)
        check_classification_targets(targets)
        classes, labels = np.unique(targets, return_inverse=True)
        if len(classes) < 2:
            raise ValueError(
                f"y has {len(classes)} class, {classes.tolist()}, but a classifier needs two or more."
            )
        task = weighing(Classification(), self.class_weight, classes)
        numbered = Targets(torch.from_numpy(labels).long(), names=list(map(str, classes)))
        self._fit(task, *self._counted(task, X, numbered, dt, sample_weight, groups))
        self.classes_ = classes
        return self

    @available_if(_SeriesEstimator._is_one_pass)
    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        dt: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """For one pass: learn from more series, without the earlier ones. A failed call changes nothing.

        New classes may turn up in any call, so `classes` is needed only to have their columns sooner. The
        first series settle the features and their scales, so begin with a dozen or more. The model remembers
        1,536 series by their features, and past that a sample of them.
        """
        targets, more = self._targets(y), hasattr(self, "network_")
        check_classification_targets(targets)
        known = ([self.classes_] if more else []) + [np.asarray(classes)] * (classes is not None)
        found = unique_labels(targets, *known)
        task = weighing(Classification(), self.class_weight, found, complete=True)
        numbered = Targets(torch.from_numpy(found.searchsorted(targets)).long(), names=list(map(str, found)))
        part, layout = self._counted(task, X, numbered, dt, sample_weight, groups, more)
        if more:
            self._fit_more(task, part, sample_weight, torch.from_numpy(found.searchsorted(self.classes_)))
        else:
            self._fit(task, part, layout, keep_all=True)
        self.classes_ = found
        return self

    def predict_proba(self, X: ArrayLike, dt: ArrayLike | None = None) -> NDArray[np.float32]:
        """`(series, classes)`. For a model that was fitted with no `dt`, its unit is one training step."""
        return self._answers(X, dt).softmax(-1).numpy()

    def predict(self, X: ArrayLike, dt: ArrayLike | None = None) -> NDArray[Any]:
        """Each series' most probable label."""
        best = self._answers(X, dt).argmax(-1).numpy()
        return self.classes_[best]

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None, dt: ArrayLike | None = None
    ) -> float:
        """The accuracy."""
        return float(
            accuracy_score(y, self.predict(X, self._dt_to_score_with(dt)), sample_weight=sample_weight)
        )


class WetcowRegressor(RegressorMixin, _SeriesEstimator):
    """Predict one number for each series.

    It takes the same `X` as `WetcowClassifier`, and the same arguments but for `class_weight`.
    Targets need no scaling, and predictions are in their unit.

    >>> import numpy as np
    >>> from wetcow_training.estimators import WetcowRegressor
    >>> rates = np.linspace(0.3, 0.9, 30)
    >>> model = WetcowRegressor("one-pass", random_state=0).fit(np.sin(np.outer(rates, np.arange(50))), rates)
    >>> round(model.predict(np.sin([0.5 * np.arange(50)])).item(), 1)
    0.5
    """

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        dt: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """As `WetcowClassifier.fit`, with a number for each series in `y`."""
        targets = Targets(torch.tensor(self._targets(y, y_numeric=True).astype(np.float64)))
        part, layout = self._counted(task := Regression().float(), X, targets, dt, sample_weight, groups)
        # The mean is taken off here, since float32 would lose small changes on a large one.
        part.labels = (part.labels - (offset := part.labels.mean().item())).float()
        self._fit(task, part, layout)
        self._offset = offset
        return self

    @available_if(_SeriesEstimator._is_one_pass)
    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        dt: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """As `WetcowClassifier.partial_fit`, with a number for each series in `y`."""
        values, more = self._targets(y, y_numeric=True).astype(np.float64), hasattr(self, "network_")
        offset, task = self._offset if more else float(values.mean()), Regression().float()
        targets = Targets(torch.from_numpy(values - offset).float())
        part, layout = self._counted(task, X, targets, dt, sample_weight, groups, more)
        if more:
            self._fit_more(task, part, sample_weight)
        else:
            self._fit(task, part, layout, keep_all=True)
        self._offset = offset
        return self

    def _own_task(self) -> Task:
        task = copy.deepcopy(self._task)
        task.mean = task.mean.double() + self._offset
        return task

    def predict(self, X: ArrayLike, dt: ArrayLike | None = None) -> NDArray[np.float64]:
        """`(series,)`. For a model that was fitted with no `dt`, its unit is one training step."""
        return self._answers(X, dt).double().numpy() + self._offset

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None, dt: ArrayLike | None = None
    ) -> float:
        """R², the share of the targets' variance that the predictions explain."""
        return float(r2_score(y, self.predict(X, self._dt_to_score_with(dt)), sample_weight=sample_weight))
