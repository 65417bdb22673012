"""What `wetcow predict` writes for a model that answers for each step."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from torch import Tensor

from ..files import Recordings
from ..predictor import Predictor
from ..step_picture import step_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..live import Live

_ROWS_AT_ONCE = 2**14
FIT_CAUSAL = "Fit it with --model.causal true."
Rows = Iterator[list[Any]]


def answer_rows(model: Predictor, answers: Tensor) -> Rows:
    """A header, and a row for each answer. Few are held at once."""
    classes = model.hparams["class_names"]
    yield model.task.columns(answers[:1], classes)[0]
    for some in answers.split(_ROWS_AT_ONCE):
        yield from model.task.columns(some, classes)[1]


def live_of(model: Predictor, facts: dict[str, Any]) -> "Live":
    from ..live import Live  # imports numba

    options, rate = model.hparams, facts.get("rate")
    names = options["class_names"], facts.get("channel_names") or []
    return Live(cast(Any, model.network), model.task, *names, options["timed"], 1 / rate if rate else None)


def step_rows(
    model: Predictor, live: "Live", recordings: Recordings, names: list[Any], answers: list[Tensor]
) -> Rows:
    """A header, and a row for each step."""
    familiar = live.network.familiar.fitted
    yield ["series", "step", *next(answer_rows(model, answers[0])), *["familiarity"] * familiar]
    for place, (name, series) in enumerate(zip(names, answers, strict=True)):
        rows = itertools.islice(answer_rows(model, series), 1, None)
        if familiar:
            found = live.familiarity(recordings.values.view(place))
            rows = ([*row, float(x)] for row, x in zip(rows, found, strict=True))  # type: ignore[assignment]
        yield from ([name, step, *row] for step, row in enumerate(rows))


def segment_rows(live: "Live", recordings: Recordings, names: list[Any], answers: list[Tensor]) -> Rows:
    """A header, and a row for each event. It ends before the step `end`."""
    from ..events import events_of

    timing = (
        ["start_seconds", "end_seconds"] if live.unit else ["start_time", "end_time"] * bool(recordings.gaps)
    )
    yield ["series", "start", "end", "label", "confidence", *timing]
    for place, (name, series) in enumerate(zip(names, answers, strict=True)):
        chances, times = series.float().softmax(-1).numpy(), None
        if timing and not live.unit:
            gaps = np.nan_to_num(recordings.gaps.view(place), nan=live.network.usual_dt.item())
            times = np.append(0, gaps.cumsum(dtype=float))
        for start, end, label in events_of(chances, live.rule).tolist():
            span = (
                [x * live.unit for x in (start, end)]
                if live.unit
                else []
                if times is None
                else times[[start, end]].tolist()
            )
            yield [name, start, end, live.outputs[label], float(chances[start:end, label].mean()), *span]


def picture(model: Predictor, recordings: Recordings, answers: Tensor) -> "Figure":
    """Of the first recording, with its own labels if it has any."""
    classes, true = model.hparams["class_names"], None
    if recordings.labels:
        true = recordings.labels.targets(classes).values[: len(answers)].numpy()
    predicted = answers if model.task.read_as == "regression" else answers.argmax(-1)
    title = f"{recordings.path.name}, {recordings.places[0]}"
    return step_figure(recordings.values[0], true, predicted.numpy(), classes, title)
