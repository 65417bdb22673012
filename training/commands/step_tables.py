"""What `wetcow predict` writes for a model that answers for each step."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor

from ..files import Recordings
from ..predictor import Predictor
from ..step_picture import runs, step_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_AT_ONCE = 2**14
Rows = Iterator[list[Any]]


def answer_rows(model: Predictor, answers: Tensor) -> Rows:
    """A header, and a row for each answer. Few are held at once."""
    classes = model.hparams["class_names"]
    yield model.task.columns(answers[:1], classes)[0]
    for some in answers.split(_ROWS_AT_ONCE):
        yield from model.task.columns(some, classes)[1]


def step_rows(model: Predictor, names: list[Any], answers: list[Tensor]) -> Rows:
    """A header, and a row for each step."""
    yield ["series", "step", *next(answer_rows(model, answers[0]))]
    for name, series in zip(names, answers, strict=True):
        rows = itertools.islice(answer_rows(model, series), 1, None)
        yield from ([name, step, *row] for step, row in enumerate(rows))


def segment_rows(model: Predictor, names: list[Any], answers: list[Tensor]) -> Rows:
    """A header, and a row for each run of one label. It ends before the step `end`."""
    yield ["series", "start", "end", "label", "confidence"]
    for name, series in zip(names, answers, strict=True):
        sureness = np.concatenate([each.softmax(-1).amax(-1) for each in series.split(_ROWS_AT_ONCE)])
        labels = series.argmax(-1).numpy()
        for start, end in zip(*(map(int, each) for each in runs(labels)), strict=True):
            label = model.hparams["class_names"][labels[start]]
            yield [name, start, end, label, float(sureness[start:end].mean())]


def picture(model: Predictor, recordings: Recordings, answers: Tensor) -> "Figure":
    """Of the first recording, with its own labels if it has any."""
    classes, true = model.hparams["class_names"], None
    if recordings.labels:
        true = recordings.labels.targets(classes).values[: len(answers)].numpy()
    predicted = answers if answers.dim() == 1 else answers.argmax(-1)
    title = f"{recordings.path.name}, {recordings.places[0]}"
    return step_figure(recordings.values[0], true, predicted.numpy(), classes, title)
