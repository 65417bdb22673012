"""What `wetcow predict` writes for a model that answers for each step."""

import io
from collections.abc import Iterator
from typing import Any

from torch import Tensor

from ..files import Recordings
from ..predictor import Predictor
from ..step_picture import runs, step_figure

_ROWS_AT_ONCE = 2**14
Rows = Iterator[list[Any]]


def step_rows(model: Predictor, names: list[Any], answers: list[Tensor]) -> Rows:
    """A header, and a row for each step."""
    classes = model.hparams["class_names"]
    yield ["series", "step", *model.task.columns(answers[0][:1], classes)[0]]
    for name, series in zip(names, answers, strict=True):
        for start in range(0, len(series), _ROWS_AT_ONCE):
            rows = model.task.columns(series[start : start + _ROWS_AT_ONCE], classes)[1]
            yield from ([name, step, *row] for step, row in enumerate(rows, start))


def segment_rows(model: Predictor, names: list[Any], answers: list[Tensor]) -> Rows:
    """A header, and a row for each run of one label. It ends before the step `end`."""
    yield ["series", "start", "end", "label", "confidence"]
    for name, series in zip(names, answers, strict=True):
        sureness, labels = (each.numpy() for each in series.softmax(-1).max(-1))
        for start, end in zip(*(each.tolist() for each in runs(labels)), strict=True):
            label = model.hparams["class_names"][labels[start]]
            yield [name, start, end, label, float(sureness[start:end].mean())]


def picture(model: Predictor, recordings: Recordings, answers: Tensor) -> bytes:
    """Of the first recording, with its own labels if it has any."""
    classes, true = model.hparams["class_names"], None
    if recordings.labels:
        true = recordings.labels.targets(classes).values[: len(answers)].numpy()
    predicted = answers if answers.dim() == 1 else answers.argmax(-1)
    title = f"{recordings.path.name}, {recordings.places[0]}"
    file = io.BytesIO()
    step_figure(recordings.values[0], true, predicted.numpy(), classes, title).savefig(
        file, dpi=120, format="png"
    )
    return file.getvalue()
