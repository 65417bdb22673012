"""The estimators that give each step a label or numbers."""

import numbers
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils import check_scalar
from sklearn.utils.validation import check_is_fitted

from ..data.steps import StepSeries
from ..networks.network import counted
from ..targets import Targets
from ..tasks import ClassWeight, StepClassification, StepRegression, Task
from . import frames, step_labels
from .arrays import Given, as_series
from .base import groups_of, weighing, weights_of
from .holding import HeldOut
from .live import ForSteps, like
from .scoring import step_scorer


class _StepEstimator(ForSteps):
    __metadata_request__fit: ClassVar = {
        "dt": True,
        "groups": False,
    }  # which are the splitter's, unless asked for
    validation_fraction = 0.1

    def __init__(
        self,
        causal: bool = False,
        *,
        random_state: int | np.random.RandomState | None = None,
        max_steps: int | None = None,
        channels_first: bool = False,
        hidden_size: int | None = None,
        ensemble: int = 1,
        model_options: Mapping[str, object] | None = None,
        validation_fraction: float = 0.1,
        dt_channel: int | str | None = None,
        device: str | torch.device | None = None,
        verbose: bool = False,
    ) -> None:
        self.causal, self.random_state, self.max_steps = causal, random_state, max_steps
        self.channels_first, self.hidden_size, self.ensemble = channels_first, hidden_size, ensemble
        self.model_options, self.validation_fraction = model_options, validation_fraction
        self.dt_channel, self.device, self.verbose = dt_channel, device, verbose

    def _read(self, X: Any, rows: list[np.ndarray], dt: Any) -> tuple[Given, np.ndarray]:
        """The series, and their targets end to end."""
        if not isinstance(self.causal, bool | np.bool_):
            raise TypeError(f"causal must be True or False, but got {self.causal!r}.")
        check_scalar(self.validation_fraction, "validation_fraction", numbers.Real, min_val=0, max_val=0.5)
        given = as_series(X, dt, self.channels_first, self.dt_channel, None)
        return given, step_labels.end_to_end(rows, given.steps, given.series.lengths.tolist())

    def _fit(
        self, given: Given, task: Task, labels: Any, names: list[str], sample_weight: Any, groups: Any
    ) -> None:
        series = given.series
        weights = step_labels.step_weights(sample_weight, given.steps, series.lengths.tolist())
        targets = Targets(labels, "steps", names, weights_of(weights, len(labels)))
        part = StepSeries(series.values, targets, series.lengths, series.dt, groups_of(groups, series.size))
        held = HeldOut(part := counted(part, task), self.validation_fraction, part.groups)
        network: Any = self._fit_network("encoder", part, task, held, causal=bool(self.causal))
        self.network_, self.frame_, self.validation_score_ = network, network.frame, held.score
        self._remember(part, given.layout._replace(steps=None, step_names=(), span=None))
        if self.verbose and held.score is not None:
            print(f"Held-out {'R²' if targets.numeric else 'accuracy'}: {held.score:.3f}")


class WetcowStepClassifier(ClassifierMixin, _StepEstimator):
    """Label each step of a recording, with defaults that need no tuning.

    `X` is as for `WetcowClassifier`, and may be hours long. `y` is `(series, steps)`, or a list with an array
    for each series. -1 is a step with no label.

    >>> import numpy as np
    >>> from wetcow_training.estimators import WetcowStepClassifier
    >>> y = (np.arange(600) // 50 % 2)[None]
    >>> X = y + 0.1 * np.sin(np.arange(600))
    >>> model = WetcowStepClassifier(causal=True, max_steps=30, random_state=0).fit(X, y)
    >>> probabilities, state = model.stream(X[0, :70])
    >>> probabilities, state = model.stream(X[0, 70:75], state)
    >>> probabilities.argmax(1).tolist()
    [1, 1, 1, 1, 1]

    Args:
        causal: No answer depends on a later sample, so that `stream` works. Otherwise the model looks both
            ways, which is more accurate.
        hidden_size: The encoder's width, by default 28.
        model_options: More arguments of `Classifier`, such as `{"network": "recurrent", "layer": "lif"}`.
        validation_fraction: The share of the labels that is held out for the first 80% of the training. They
            give `validation_score_`, a warning if that is poor, and `event_rule_`. 0 holds none out.
        channels_first, random_state, max_steps, ensemble, class_weight, dt_channel, device, verbose: As for
            `WetcowClassifier`.

    Attributes:
        classes_: The labels, in the order of the probabilities' columns.
        frame_: How many samples the layers take in at once. A causal model's answer changes only at the last
            sample of a frame.
        validation_score_: The accuracy on the held-out steps, or None if there were too few labels to spare.
        event_rule_: The `(shortest, margin)` of `predict_events`. Assign to it to overrule them.
        network_: The `nn.Module`, from `(batch, steps, channels)` to `(batch, steps, classes)` scores.
    """

    __metadata_request__predict_proba: ClassVar = {"dt": True}
    _answer_type = np.float32

    def __init__(
        self,
        causal: bool = False,
        *,
        random_state: int | np.random.RandomState | None = None,
        max_steps: int | None = None,
        channels_first: bool = False,
        hidden_size: int | None = None,
        ensemble: int = 1,
        model_options: Mapping[str, object] | None = None,
        class_weight: ClassWeight = None,
        validation_fraction: float = 0.1,
        dt_channel: int | str | None = None,
        device: str | torch.device | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            causal, random_state=random_state, max_steps=max_steps, channels_first=channels_first,
            hidden_size=hidden_size, ensemble=ensemble, model_options=model_options,
            validation_fraction=validation_fraction, dt_channel=dt_channel, device=device, verbose=verbose,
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
        """Fit the model to recordings.

        Args:
            X: The recordings.
            y: A label for each step.
            dt: How long each sample lasts: a number or a timedelta, or one for each series or each step.
            sample_weight: How much each series counts, or each step.
            groups: Each series' subject. With five or more, whole subjects are held out.
        """
        given, labels = self._read(X, step_labels.rows_of(y), dt)
        classes, places = step_labels.numbered(labels)
        task = weighing(StepClassification(), self.class_weight, classes)
        self._fit(given, task, places, list(map(str, classes)), sample_weight, groups)
        self.classes_ = classes
        return self

    def _own_task(self) -> Task:
        return StepClassification()

    def predict_proba(self, X: ArrayLike, dt: ArrayLike | None = None) -> Any:
        """`(steps, classes)` for each series: in one array if `X` is one, and otherwise in a list."""
        return like(X, self._answers(self._steps_of(X, dt)))

    def predict(self, X: ArrayLike, dt: ArrayLike | None = None) -> Any:
        """`(steps,)` labels for each series: in one array if `X` is one, and otherwise in a list."""
        found = self._answers(self._steps_of(X, dt))
        return like(X, [self.classes_[each.argmax(-1)] for each in found])

    def predict_events(self, X: ArrayLike, dt: ArrayLike | None = None) -> list[list[tuple[Any, Any, Any]]]:
        """For each series, its `(start, end, label)`: in `dt`'s unit, in seconds from MNE, or else in steps.

        A class takes over once it has led for `shortest` steps in a row, and leads the present one by
        `margin`. Its event starts where that lead began, so a stream learns of it at least `shortest` steps
        late.
        """
        given, live = self._steps_of(X, dt), self._live()
        part, found = given.series, self._answers(given)
        lasting = [None] * part.size if part.dt is None else part.dt[:].split(part.lengths.tolist())
        rows = zip(found, part.lengths.tolist(), lasting, strict=True)
        return [live.events(x[:n], None if each is None else each.numpy()) for x, n, each in rows]

    @property
    def event_rule_(self) -> tuple[int, float]:
        shortest, margin = self.network_.event_rule.tolist()
        return int(shortest), margin

    @event_rule_.setter
    def event_rule_(self, rule: tuple[int, float]) -> None:
        if not (np.shape(rule) == (2,) and rule[0] >= 1 and rule[0] % 1 == 0 and 0 <= rule[1] < 1):
            raise ValueError(
                f"event_rule_ is {rule!r}; expected 1 step or more, and a margin from 0 to below 1."
            )
        self.network_.event_rule.copy_(torch.tensor(rule))
        self._live().rule = self.network_.event_rule.tolist()

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None, dt: ArrayLike | None = None
    ) -> float:
        """The accuracy over the steps that have a label."""
        check_is_fitted(self, "network_")
        return step_scorer("accuracy")(self, X, y, sample_weight, dt)


class WetcowStepRegressor(RegressorMixin, _StepEstimator):
    """Give one or several numbers for each step, such as a joint's angle or a heart rate.

    `y` is `(series, steps)`, `(series, steps, outputs)` or a list with an array for each series. NaN is a
    step with no target. The rest is as for `WetcowStepClassifier`, and `validation_score_` is R². For a
    phase, fit its cosine and sine.

    >>> import numpy as np
    >>> from wetcow_training.estimators import WetcowStepRegressor
    >>> t = 0.2 * np.arange(600)
    >>> X, y = np.sin(t)[None], np.stack([np.cos(t), np.sin(t)], 1)[None]
    >>> model = WetcowStepRegressor(causal=True, max_steps=30, random_state=0).fit(X, y)
    >>> answers, state = model.stream(X[0, :70])
    >>> answers.shape, model.score(X, y) > 0.9
    ((70, 2), True)
    """

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        dt: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """As `WetcowStepClassifier.fit`, with numbers in `y`."""
        given, values = self._read(X, step_labels.rows_of(y, several=True), dt)
        values = step_labels.amounts(values)
        outputs, offset = values[0].size, np.nanmean(values, 0)
        named = frames.names_of(y[0]) if isinstance(y, list | tuple) else ()
        names = list(named) or [f"y{i + 1}" for i in range(outputs)]
        # The mean is taken off here, since float32 would lose small changes on a large one.
        labels = torch.from_numpy(values - offset).float()
        task = StepRegression(outputs).float()
        self._fit(
            given, task, labels[:, 0] if labels.shape[1:] == (1,) else labels, names, sample_weight, groups
        )
        task.mean = task.mean.double() + torch.tensor(offset).squeeze()
        self._task, self._flat = task.eval(), values.ndim == 1
        return self

    def predict(self, X: ArrayLike, dt: ArrayLike | None = None) -> Any:
        """Shaped as `y` was: in one array if `X` is one, and otherwise in a list."""
        return like(X, self._answers(self._steps_of(X, dt)))

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None, dt: ArrayLike | None = None
    ) -> float:
        """R² over the steps that have a target. Of several outputs, it is their mean."""
        check_is_fitted(self, "network_")
        return step_scorer("r2")(self, X, y, sample_weight, dt)
