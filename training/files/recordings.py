"""What every reader of series returns, and the checks that they share."""

import hashlib
import itertools
from array import array
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from wetcow_torch._files import limits
from wetcow_torch._files.limits import FileError, check_values
from wetcow_torch._files.mapped import largest, pieces, release, steps_at_once

from .labels import LARGEST, Label, Labels
from .packed import Arrays, Places

ReadAs = Literal["classification", "regression"]  # whether labels are classes or numbers
Column = int | str | None  # a name, or a number from 1 at the left or from -1 at the right

_CHECKED_SERIES, _ROUNDED = 16, "lose detail in float32"
_ENOUGH_OF_A_CLASS, _ENOUGH_RECORDINGS = 3, 5  # to give one of each class to each part
_STRETCHES = 10


class Expected(NamedTuple):
    """What the caller needs of a file, and what a trained model can tell about it."""

    # What the caller and the user's options ask for:
    labels: bool = True
    column: Column = None  # as `data.label_column`
    id_column: Column = None
    time_column: Column = None
    group_column: Column = None
    chosen_channels: Sequence[str] = ()  # as `data.channels`; with none, all are kept
    window: int | None = None
    before: int | None = None  # how many of a window's steps precede its event
    task: ReadAs | None = None  # None leaves it to the file
    per_step: bool | None = None  # whether each step has a label; None leaves it to the shape of a .npz's y
    # What the training series were like, if these are others:
    channels: int | None = None
    channel_names: Sequence[str] = ()
    classes: Sequence[str] = ()
    steps: int | None = None  # their length, if they all had one
    timed: bool = False
    rate: float | None = None  # in samples a second; new files are brought to it
    events: bool = False  # whether they were cut at events, so that new ones are too
    folder: bool = False  # whether they had a file each, so that a lone file is one too
    trained_column: Column = None  # where their file had its labels, which this one may lack


class Recordings:
    """Series of any length, gathered one by one. If they are `limited`, so is the number of their values."""

    def __init__(self, path: Path, limited: bool = True) -> None:
        self.path, self._limited = path, limited
        self.values = Arrays()  # (steps, channels) in float32; NaN is missing
        self.gaps = Arrays()  # the time to the next sample, if there are times; the last is NaN
        self.labels = Labels()
        self.places = Places()
        self.names: list[str] = []  # if the file names its series
        self.notes: list[str] = []  # how the file was understood, where its format leaves a choice
        self.groups: list[str] = []  # if series belong together, as one subject's do
        self.origins = array("i")  # for windows, the number of the recording that each is from
        self.spans = array("i")  # for those cut at events, each one's first step and its end, in turn
        self.folder = False  # whether each recording had a file of its own
        self.rate: float | None = None  # samples a second
        self.channel_names: list[str] = []  # if the file names its channels
        self._size = 0

    @property
    def task(self) -> ReadAs:
        return "regression" if self.labels.numeric else "classification"

    @property
    def per_step(self) -> bool:
        return self.labels.over == "steps"

    @property
    def note(self) -> str:
        """The notes, to follow a sentence."""
        return f" ({'; '.join(self.notes)})" if self.notes else ""

    def warn(self, doubt: str) -> None:
        self.notes.append(f"warning: {doubt}")

    def add(self, place: str, values: np.ndarray, label: Label = "", times: np.ndarray | None = None) -> None:
        """Add a series of (steps, channels). Complex channels become their real and imaginary parts."""
        where = f"{self.path}, {place}"
        if values.dtype.kind == "c":
            values = np.concatenate([values.real, np.where(np.isnan(values), np.nan, values.imag)], axis=1)
        self.reserve(place, values.size)
        self._size += values.size
        if len(self.values) >= limits.MAX_LINES:
            raise FileError(f"{where}: is past the limit of {limits.MAX_LINES:,} series. Split the data.")
        if self.values and values.shape[1:] != self.values.step_shape:
            raise FileError(f"{where}: has other channels than the series before it. Give all the same.")
        if (size := largest(values)) < 0:
            raise FileError(f"{where}: the series has no values. Remove it.")
        if size > LARGEST:
            found = np.concatenate([(np.abs(x.astype(np.float64)) == size).any(1) for x in pieces(values)])
            step = found.argmax()
            channel = np.nanargmax(np.abs(values[step]))
            raise FileError(
                f"{where}: step {step + 1} of channel {channel + 1} is {values[step, channel]:g}; expected "
                f"a size below {LARGEST:g}. Write NaN for a missing value."
            )
        if len(self.values) < _CHECKED_SERIES:
            self.check_rounding("values", values)
        if times is not None:
            self.gaps.append(_gaps(where, times))
        self.values.append(values)
        self.labels.append(label)
        self.places.append(place)

    def check_rounding(self, what: str, values: np.ndarray) -> None:
        """Warn, once, of a column that varies too little beside its level for float32."""
        if values.dtype == np.float32 or any(_ROUNDED in note for note in self.notes):
            return
        low, high = ranges(values)
        coarse = np.flatnonzero((high - low > 1e-13 * np.abs(high)) & (high - low < 2e-6 * np.abs(high)))
        if len(coarse):
            span = f"from {low[coarse[0]]:.12g} to {high[coarse[0]]:.12g}"
            self.warn(f"{what} {span} {_ROUNDED}: subtract their offset")

    def reserve(self, place: str, size: int) -> None:
        """Refuse `size` more values if they would pass the limit."""
        if self._limited:
            check_values(f"{self.path}, {place}", [self._size + size])

    def where(self, row: int) -> str:
        """The file, and the place in it of a row of the labels."""
        if not self.per_step:
            return f"{self.path}, {self.places[row]}"
        starts = np.append(0, self.values.lengths.cumsum())
        series = int(np.searchsorted(starts, row, side="right")) - 1
        return f"{self.path}, {self.places[series]}, step {row - starts[series] + 1}"

    def units(self) -> tuple[Literal["series", "groups", "recordings", "stretches"], np.ndarray | None]:
        """What is held out whole, so that no series gives away another, and which each series is in."""
        if self.groups:
            return "groups", in_order_of_appearance(self.groups)
        if not self.origins:
            return "series", None
        origins = in_order_of_appearance(self.origins)
        classes = np.zeros_like(origins) if self.labels.numeric else in_order_of_appearance(self.labels)
        spread = np.bincount(np.unique(np.c_[classes, origins], axis=0)[:, 0])
        if spread.min() >= _ENOUGH_OF_A_CLASS and origins.max() + 1 >= _ENOUGH_RECORDINGS:
            return "recordings", origins
        # A stretch lies equally far into every class's windows, so that no class is left out whole.
        sizes = np.bincount(classes)
        places = classes.argsort(kind="stable").argsort() - (sizes.cumsum() - sizes)[classes]
        return "stretches", places * _STRETCHES // sizes[classes]

    def check_groups(self) -> None:
        if "" in self.groups:
            place = self.places[self.groups.index("")]
            raise FileError(f"{self.path}, {place}: the group is missing. Add it, or remove the series.")

    def match_channels(self, names: Sequence[str]) -> None:
        """Put named channels in the order of the training series'."""
        own, wanted = ([name.lower() for name in each] for each in (self.channel_names, names))
        if not (own and wanted) or own == wanted:
            return
        if sorted(own) != sorted(wanted) or len(set(own)) < len(own):
            raise FileError(
                f"{self.path}: has the channels {', '.join(self.channel_names):.200}, but the training "
                f"series have {', '.join(names):.200}. Name them alike."
            )
        self.values = self.values.with_channels([own.index(name) for name in wanted])
        self.channel_names = list(names)

    def check_fit(self, channels: int, timed: bool) -> None:
        """Refuse series of another kind than those that a model is trained on."""
        if (found := self.values.step_shape[0]) != channels:
            raise FileError(
                f"{self.path}: has {found} channels, but the training series have {channels}. "
                "Give the same channels; an array's axes are (series, steps, channels)."
            )
        if bool(self.gaps) != timed:
            raise FileError(
                f"{self.path}: has no times, but the training series do. Add them, in the same unit."
                if timed
                else f"{self.path}: has times, but the training series have none. Remove them, or train anew."
            )

    def digest(self) -> str:
        """The same for the same series, labels and groups, whatever the format. Stored runs rely on it."""
        digest, channels = hashlib.sha256(), self.values.step_shape[0]
        shapes = (f"({length}, {channels})" for length in self.values.lengths)
        labels, classed = self.labels, not (self.per_step or self.labels.numeric)
        names = labels if classed else itertools.repeat("", len(self.values))
        for start, texts in ((b"[[", map(ascii, names)), (b"], [", shapes)):
            for i, text in enumerate(texts):
                digest.update((b", " if i else start) + text.encode())
        digest.update(b"]]")
        for steps in (self.values.steps, self.gaps.steps):
            for piece in pieces(steps):  # which hold no infinity
                digest.update(np.fmin(piece, np.float32(np.inf)))
        if labels.numeric and not self.per_step:
            digest.update(labels.values.astype(np.float32).tobytes())
        for units in (self.groups, self.origins):
            digest.update(in_order_of_appearance(units).tobytes())
        if self.per_step:
            digest.update(f"steps {sorted(labels.names)!a}".encode())
            ranks = np.argsort(sorted(range(len(labels.names)), key=labels.names.__getitem__))
            codes = labels.values if labels.numeric else labels.recoded(ranks, np.nan, np.float32)
            digest.update(np.fmin(codes, np.float32(np.inf)).tobytes())
        return digest.hexdigest()


def in_order_of_appearance(items: Iterable[Hashable]) -> np.ndarray:
    """A number for each item, from 0, which is the same for equal ones."""
    numbers: dict[Hashable, int] = {}
    return np.fromiter((numbers.setdefault(item, len(numbers)) for item in items), np.int32)


def without_padding(values: np.ndarray, channels: Any = slice(None)) -> np.ndarray:
    """Steps at the end with every channel missing are padding, as in the UCR archive."""
    end, size = len(values), 1
    while end:
        piece = values[max(end - size, 0) : end]
        missing = np.isnan(piece[:, channels])
        release(piece)
        if not missing.all():
            return values[: end - int(missing.all(axis=1)[::-1].argmin())]
        end, size = end - len(piece), steps_at_once(values)
    return values[:0]


def ranges(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's least and greatest value, in float64."""
    low = high = np.full(values.shape[1], np.nan)
    for piece in pieces(values):
        low, high = np.fmin(low, np.fmin.reduce(piece)), np.fmax(high, np.fmax.reduce(piece))
    return low, high


def _gaps(where: str, times: np.ndarray) -> np.ndarray:
    if not np.isfinite(times).all():
        step = np.flatnonzero(~np.isfinite(times))[0]
        raise FileError(f"{where}: the time of step {step + 1} is {times[step]}. Give every step a time.")
    # Subtract before rounding: float32 can't tell one second of this century from the next.
    exact = times if times.dtype.kind == "i" else times.astype(np.float64, copy=False)
    gaps = (exact[1:] - exact[:-1]).astype(np.float64, copy=False)
    if len(wrong := ((gaps < 0) | (gaps > LARGEST)).nonzero()[0]):
        step = wrong[0]
        raise FileError(
            f"{where}: the time goes from {times[step]} to {times[step + 1]} at step {step + 2}. "
            "Give time stamps in rising order, not durations."
        )
    if 2 * (len(gaps) - np.count_nonzero(gaps)) > max(len(gaps), 2):
        raise FileError(
            f"{where}: most steps have the same time as the one before. Give time stamps, not durations, "
            "and large ones in float64."
        )
    return np.concatenate([gaps, [np.nan]], dtype=np.float32)
