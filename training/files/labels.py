"""What a file says a model should answer: for a series or a step, a class, a number or several numbers."""

import math
from array import array
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import parse
from wetcow_torch._files.text.spelling import label_name

from ..targets import IGNORED, Over, Targets

LARGEST = 1e30  # leaves room in float32 for the difference from a mean
Label = str | float | Sequence[float]  # a class, or numbers. An empty class and NaN are none.
Where = Callable[[int], str]  # the file and the place in it of a row


class Labels:
    """A row for each series, or for each step of all the series end to end."""

    def __init__(
        self,
        over: Over = "series",
        numeric: bool = False,
        values: np.ndarray | None = None,
        names: Sequence[str] = (),
    ) -> None:
        self.over, self.numeric = over, numeric
        self._values = array("d") if values is None else values
        self._places = {name: place for place, name in enumerate(names)}
        self.names = list(names)  # of the classes, or of several numbers

    @property
    def values(self) -> np.ndarray:
        """Numbers of (rows,) or (rows, numbers), or places in `names`. NaN is none."""
        values = np.asarray(self._values)
        return values.reshape(-1, len(self.names)) if self.numeric and len(self.names) > 1 else values

    def append(self, label: Label) -> None:
        assert isinstance(self._values, array)
        if not isinstance(label, str):
            self.numeric = True
            self._values.extend(np.ravel(label))
            return
        if (name := label_name(label)) and name not in self._places:
            self._places[name] = len(self.names)
            self.names.append(name)
        self._values.append(self._places.get(name, math.nan))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, row: int) -> Label:
        return self._label(self.values[row].tolist())

    def __iter__(self) -> Iterator[Label]:
        return (self._label(value.tolist()) for value in self.values)

    def _label(self, value: float) -> Label:
        return value if self.numeric else "" if math.isnan(value) else self.names[int(value)]

    def recoded(self, codes: Sequence[float] | np.ndarray, none: float, dtype: type) -> np.ndarray:
        """For each row, the one of `codes` that stands where its class does in `names`."""
        return np.array([*codes, none], dtype)[np.nan_to_num(self.values, nan=-1).astype(np.int32)]

    def targets(self, classes: Sequence[str]) -> Targets:
        """For a model with these classes. Any other class counts as none."""
        if self.numeric:
            return Targets(torch.from_numpy(self.values.astype(np.float32)), self.over, self.names)
        places = {name: place for place, name in enumerate(classes)}
        codes = self.recoded([places.get(name, IGNORED) for name in self.names], IGNORED, np.int64)
        return Targets(torch.from_numpy(codes), self.over, classes)

    def as_numbers(self, where: Where, required: bool) -> "Labels":
        """The classes' names as numbers. Unless they are `required`, a word counts as none."""
        numbers = [parse(name, ".") if name else math.nan for name in self.names]
        if required:
            cause = "the target is {!r}; regression needs a number"
            self.refuse([not isinstance(x, float) for x in numbers], where, cause, "write NaN for no target")
        codes = [x if isinstance(x, float) else math.nan for x in numbers]
        return Labels(self.over, True, self.recoded(codes, math.nan, np.float64))

    def refuse(self, wrong: Sequence[bool], where: Where, cause: str, for_steps: str) -> None:
        """Stop at the first row of a class that is `wrong`. Its name goes into the braces of `cause`."""
        if any(wrong) and len(rows := np.flatnonzero(self.recoded(wrong, False, bool))):
            cause = cause.replace("{!r}", repr(str(self[rows[0]])[:40]), 1)
            raise self._error(where(rows[0]), cause, for_steps)

    def _error(self, place: str, cause: str, for_steps: str) -> FileError:
        other = for_steps if self.over == "steps" else "remove the series"
        return FileError(f"{place}: {cause}. Correct it, or {other}.")

    def check(self, where: Where, classes: Sequence[str]) -> None:
        """Numbers are finite, a class is one of `classes` if there are any, and only a step may lack one."""
        values = self.values.reshape(len(self), -1)
        wrong = (np.abs(values) >= LARGEST) | (np.isnan(values) & (self.over == "series"))
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            if not self.numeric:
                raise FileError(f"{where(row)}: the label is missing. Add it, or remove the series.")
            value = "missing" if np.isnan(values[row, column]) else f"{values[row, column]:g}"
            cause = f"the target is {value}; regression needs a finite number below {LARGEST:g}"
            raise self._error(where(row), cause, "write NaN for no target")
        if (known := set(classes)) and not self.numeric:
            cause = f"the label {{!r}} is not among the training labels ({', '.join(classes):.200})"
            self.refuse([name not in known for name in self.names], where, cause, "write -1 for no label")
