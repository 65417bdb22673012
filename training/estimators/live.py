"""What the estimators that answer for each step share, once they are fitted."""

import warnings
import weakref
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

from ..data.loaders import in_batches, moved
from .arrays import Given
from .base import WithNetwork, finite

if TYPE_CHECKING:
    from ..live import Live

_FIT_CAUSAL = "Fit it with causal=True."
# Apart from the estimators, so that their pickles and clones stay as they are.
_LIVE: "weakref.WeakKeyDictionary[Any, Live]" = weakref.WeakKeyDictionary()


class ForSteps(WithNetwork):
    network_: Any
    _flat = False  # whether y had no axis of outputs
    _answer_type: Any = np.float64

    def _live(self, refresh: bool = True) -> "Live":
        """To `refresh` is to look whether the weights were changed in place."""
        live = _LIVE.get(self)
        if live is not None and not refresh and live.network is self.network_:
            return live
        from ..live import Live  # imports numba

        check_is_fitted(self, "network_")
        network, layout = self.network_, self._layout
        network.__dict__.pop("identity", None)
        if live is None or live.network is not network or live.identity != network.identity:
            unit = layout.only_dt or (None if self._timed or not layout.rate else 1 / layout.rate)
            names = self._output_names(), self._channel_names()
            live = _LIVE[self] = Live(network, self._own_task(), *names, self._timed and not unit, unit)
        return live

    def _shaped(self, answers: np.ndarray) -> np.ndarray:
        return (answers[:, 0] if self._flat else answers).astype(self._answer_type)

    def _steps_of(self, X: Any, dt: Any) -> Given:
        check_is_fitted(self, "network_")
        # A causal model can't know that a gap will last to the end, and so be padding.
        return self._new_series(X, dt, padded=not self.network_.causal)

    @torch.no_grad()
    def _answers(self, given: Given) -> list[np.ndarray]:
        (network, device), answers = self._on_device(), self._own_task().readable
        order, found = given.series.lengths.argsort(stable=True), []
        for batch in in_batches(given.series, order):
            scores = network(*moved((batch.inputs, batch.lengths, batch.dt), device)).cpu()
            found += [answers(finite(x[:n])).numpy() for x, n in zip(scores, batch.lengths, strict=True)]
        rows = zip(order.argsort().tolist(), given.steps, strict=True)
        return [self._shaped(np.pad(found[i], ((0, n - len(found[i])), (0, 0)), "edge")) for i, n in rows]

    def familiarity(self, X: ArrayLike, dt: ArrayLike | None = None) -> Any:
        """For each step, a p-value: on data like the training data, about 5% of them are under 0.05.

        It judges each channel's last 128 samples or so by their level, activity, roughness and flat
        stretches.
        """
        live = self._live()
        part = self._new_series(X, dt, padded=False).series
        spans = zip(part.starts.tolist(), part.lengths.tolist(), strict=True)
        return like(X, [live.familiarity(part.values[start : start + n]) for start, n in spans])

    def stream(
        self, chunk: ArrayLike, state: Any = None, dt: ArrayLike | None = None
    ) -> tuple[NDArray[Any], Any]:
        """The answers for one series' next steps, and the state to go on from.

        Every sample is answered for in the call that brings it, as it would be in a whole series. A
        classifier gives `(steps, classes)` probabilities. `state.familiarity` has a value for each of these
        steps. A classifier's `state.events` lists the events that were seen to end, and `state.ongoing` is
        the `(start, label)` of the one that has not.

        Args:
            chunk: `(steps, channels)`, or `(steps,)` for one channel, or `(channels,)` for one sample.
                A model with `channels_first` takes `(channels, steps)` too.
            state: None at first, and then what the last call returned.
            dt: How long each sample lasts: a number, or one for each step.
        """
        live, channels = self._live(state is None).check_causal(_FIT_CAUSAL), self.n_channels_
        if channels > 1 and type(chunk) in (np.ndarray, list, tuple) and np.shape(chunk) == (channels,):
            chunk = np.reshape(chunk, (channels, 1) if self.channels_first else (1, channels))
        plain = type(chunk) is np.ndarray and chunk.dtype.kind in "fiu" and chunk.size and dt is None
        if plain and not (live.timed or self.channels_first) and self.dt_channel is None:
            values = np.array(chunk, float, order="C")
            values = values[:, None] if values.ndim == 1 else values
            if values.shape[1:] == (channels,) and live.is_usual(values):
                answers, state = live.stream(values, None, state)
                return self._shaped(answers), state
        if not np.size(chunk):
            state = state and state._replace(events=[], familiarity=np.zeros(0))
            return self._shaped(np.zeros((0, len(live.outputs)))), state
        steps_first = self.channels_first and self._has_steps_first(np.shape(chunk), state)
        chunk = (chunk.T if hasattr(chunk, "T") else np.transpose(chunk)) if steps_first else chunk
        part = self._new_series([chunk], dt if dt is None or np.ndim(dt) == 0 else [dt], padded=False).series
        values = live.warn_of_absurd(part.inputs.numpy().astype(float, order="C"))
        lasting = None if part.dt is None else part.dt[:].numpy().astype(float)
        answers, state = live.stream(values, lasting, state, steps_first)
        return self._shaped(answers), state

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

    def export_c(self, path: str | Path, compact: bool | None = None) -> None:
        """Write a causal model as one C99 header, from raw samples to answers.

        Its first lines say how to use it.

        Args:
            path: The file, such as `name.h`. Its name begins the names in it.
            compact: Whether matrices are kept in 16 bits, which moves answers by up to about 1e-3. By
                default, some or all are if they would otherwise take over 42 kB.
        """
        from ..export.c import export_c

        export_c(self._live().check_causal(_FIT_CAUSAL), path, compact)

    def export_onnx(self, path: str | Path, steps: int | None = None) -> None:
        """Write a causal model as an ONNX graph, from raw samples to answers.

        It takes `chunk` of `(1, steps, channels)`, `state`, which is zeros at first, and `dt` of `(1, steps)`
        if the fit had it. It gives `answers` and `next_state`. Its metadata name the outputs and the frame.

        Args:
            path: The file.
            steps: The length of a chunk, a multiple of `frame_`. By default any multiple will do, but a GRU
                or an LSTM takes one frame.
        """
        from ..export.onnx import export_onnx

        export_onnx(self._live().check_causal(_FIT_CAUSAL), path, steps, self._timed)


def like(X: Any, rows: list[np.ndarray]) -> Any:
    whole = not isinstance(X, list | tuple) and len({len(row) for row in rows}) == 1
    return np.stack(rows) if whole else rows
