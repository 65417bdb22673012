"""The estimator that labels each step."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted
from torch import nn

from ..data.loaders import in_batches, moved
from ..data.steps import StepSeries
from ..export.onnx import export_onnx
from ..networks import streaming
from ..networks.network import counted
from ..targets import Targets
from ..tasks import ClassWeight, StepClassification
from . import step_labels
from .arrays import as_series
from .base import WithNetwork, finite, warn_of_no_effect, weighing, weights_of
from .scoring import step_scorer

_FIT_CAUSAL = "Fit it with causal=True."


class WetcowStepClassifier(ClassifierMixin, WithNetwork):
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
        channels_first, random_state, max_steps, ensemble, class_weight, dt_channel, device, verbose: As for
            `WetcowClassifier`.

    Attributes:
        classes_: The labels, in the order of the probabilities' columns.
        frame_: How many samples the layers take in at once. A causal model's answer changes only at the last
            sample of a frame.
        network_: The `nn.Module`, from `(batch, steps, channels)` to `(batch, steps, classes)` scores.
    """

    __metadata_request__fit: ClassVar = {"dt": True, "groups": False}  # which are the splitter's alone
    __metadata_request__predict_proba: ClassVar = {"dt": True}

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
        dt_channel: int | str | None = None,
        device: str | torch.device | None = None,
        verbose: bool = False,
    ) -> None:
        self.causal, self.random_state, self.max_steps = causal, random_state, max_steps
        self.channels_first, self.hidden_size, self.ensemble = channels_first, hidden_size, ensemble
        self.model_options, self.class_weight, self.dt_channel = model_options, class_weight, dt_channel
        self.device, self.verbose = device, verbose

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
            groups: Ignored, with a warning: this estimator holds nothing out.
        """
        if not isinstance(self.causal, bool | np.bool_):
            raise TypeError(f"causal must be True or False, but got {self.causal!r}.")
        if groups is not None:
            warn_of_no_effect("groups", "WetcowStepClassifier")
        rows = step_labels.rows_of(y)
        series, layout, _, given = as_series(X, dt, self.channels_first, self.dt_channel, None)
        lengths = series.lengths.tolist()
        classes, labels = step_labels.numbered(step_labels.end_to_end(rows, given, lengths))
        weights = weights_of(step_labels.step_weights(sample_weight, given, lengths), len(labels))
        task = weighing(StepClassification(), self.class_weight, classes)
        targets = Targets(labels, "steps", list(map(str, classes)), weights)
        part = counted(StepSeries(series.values, targets, series.lengths, series.dt), task)
        network: Any = self._fit_network("encoder", part, task, causal=bool(self.causal))
        self.network_, self.classes_, self.frame_ = network, classes, network.frame
        self._remember(part, layout._replace(steps=None, step_names=(), span=None))
        return self

    @torch.no_grad()
    def _probabilities(self, X: Any, dt: Any) -> list[np.ndarray]:
        check_is_fitted(self, "network_")
        # A causal model can't know that a gap will last to the end, and so be padding.
        given, (network, device) = self._new_series(X, dt, padded=not self.network_.causal), self._on_device()
        order, found = given.series.lengths.argsort(stable=True), []
        for batch in in_batches(given.series, order):
            scores = network(*moved((batch.inputs, batch.lengths, batch.dt), device)).cpu()
            found += [finite(x[:n]).softmax(-1).numpy() for x, n in zip(scores, batch.lengths, strict=True)]
        rows = zip(order.argsort().tolist(), given.steps, strict=True)
        return [np.pad(found[i], ((0, n - len(found[i])), (0, 0)), "edge") for i, n in rows]

    def predict_proba(self, X: ArrayLike, dt: ArrayLike | None = None) -> Any:
        """`(steps, classes)` for each series: in one array if `X` is one, and otherwise in a list."""
        return _like(X, self._probabilities(X, dt))

    def predict(self, X: ArrayLike, dt: ArrayLike | None = None) -> Any:
        """`(steps,)` labels for each series: in one array if `X` is one, and otherwise in a list."""
        found = self._probabilities(X, dt)
        return _like(X, [self.classes_[each.argmax(-1)] for each in found])

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None, dt: ArrayLike | None = None
    ) -> float:
        """The accuracy over the steps that have a label."""
        check_is_fitted(self, "network_")
        return step_scorer("accuracy")(self, X, y, sample_weight, dt)

    def stream(
        self, chunk: ArrayLike, state: Any = None, dt: ArrayLike | None = None
    ) -> tuple[NDArray[np.float32], Any]:
        """The `(steps, classes)` probabilities of one series' next steps, and the state to go on from.

        Every sample is answered for in the call that brings it, as `predict_proba` would answer for it.

        Args:
            chunk: `(steps, channels)`, or `(steps,)` for one channel. Any number of steps will do.
                A model with `channels_first` takes `(channels, steps)` too.
            state: None at first, and then what the last call returned.
            dt: How long each sample lasts: a number, or one for each step.
        """
        check_is_fitted(self, "network_")
        network = streaming.check_causal(self.network_, _FIT_CAUSAL)
        if not np.size(chunk):
            return np.zeros((0, len(self.classes_)), np.float32), state
        steps_first = self.channels_first and self._has_steps_first(np.shape(chunk), state)
        chunk = (chunk.T if hasattr(chunk, "T") else np.transpose(chunk)) if steps_first else chunk
        part = self._new_series([chunk], dt if dt is None or np.ndim(dt) == 0 else [dt], padded=False).series
        scores, state = streaming.stream(network, part.inputs, None if part.dt is None else part.dt[:], state)
        return finite(scores).softmax(-1).numpy(), state._replace(steps_first=steps_first)

    def _has_steps_first(self, shape: tuple[int, ...], state: Any) -> bool:
        """A square chunk is laid out as the one before it."""
        if len(shape) != 2 or shape[0] != shape[1] or self.n_channels_ == 1:
            return shape[1:] == (self.n_channels_,) and shape[0] != self.n_channels_
        if state is None:
            warnings.warn(
                f"The first chunk has shape {shape}, and is read as (channels, steps) since "
                "channels_first is True. If it is (steps, channels), transpose it.",
                stacklevel=3,
            )
        return getattr(state, "steps_first", False)

    def export_onnx(self, path: str | Path, steps: int | None = None) -> None:
        """Write a causal model as an ONNX graph, from raw samples to probabilities.

        It takes `chunk` of `(1, steps, channels)`, `state`, which is zeros at first, and `dt` of `(1, steps)`
        if the fit had it. It gives `answers` and `next_state`. Its metadata name the classes and the frame.

        Args:
            path: The file.
            steps: The length of a chunk, a multiple of `frame_`. By default any multiple will do, but a GRU
                or an LSTM takes one frame.
        """
        check_is_fitted(self, "network_")
        network = streaming.check_causal(self.network_, _FIT_CAUSAL)
        about = {"classes": self.classes_.astype(str).tolist(), "channels": self._layout.channel_names}
        export_onnx(network, nn.Softmax(-1), path, steps, self._timed, about)


def _like(X: Any, rows: list[np.ndarray]) -> Any:
    whole = not isinstance(X, list | tuple) and len({len(row) for row in rows}) == 1
    return np.stack(rows) if whole else rows
