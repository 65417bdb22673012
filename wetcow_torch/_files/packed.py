"""Lists that keep their items end to end, because an object for each would dwarf a short series."""

import re
from array import array
from collections.abc import Iterator

import numpy as np

_LINE = re.compile(r"line ([1-9][0-9]{0,8})")


class Arrays:
    """Arrays in float32 that differ only in their length."""

    def __init__(self) -> None:
        self._values, self._bounds = array("f"), array("i", [0])
        self.step_shape: tuple[int, ...] = ()

    def append(self, values: np.ndarray) -> None:
        self.step_shape = values.shape[1:]
        self._values.frombytes(np.ascontiguousarray(values, np.float32).reshape(-1).view(np.uint8).data)
        self._bounds.append(self._bounds[-1] + len(values))

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def __getitem__(self, index: int) -> np.ndarray:
        index = range(len(self))[index]
        return self.steps[self._bounds[index] : self._bounds[index + 1]].copy()

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    @property
    def steps(self) -> np.ndarray:
        """A view of every array's steps. Nothing can be appended while it is held."""
        return np.frombuffer(self._values, np.float32).reshape(-1, *self.step_shape)

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self._bounds)

    def joined(self, rows: np.ndarray) -> np.ndarray:
        """Some of the arrays, end to end."""
        steps, end = self.steps, 0
        joined = np.empty((self.lengths[rows].sum(), *self.step_shape), np.float32)
        for row in rows:
            each = steps[self._bounds[row] : self._bounds[row + 1]]
            joined[end : end + len(each)] = each
            end += len(each)
        return joined


class Places:
    """Where each series is in its file. A place such as `line 12` takes only its number."""

    def __init__(self) -> None:
        self._codes = array("i")  # a line's number, or minus a text's
        self._bytes, self._bounds = bytearray(), array("I", [0])

    def append(self, place: str) -> None:
        if line := _LINE.fullmatch(place):
            self._codes.append(int(line[1]))
        else:
            self._codes.append(-len(self._bounds))
            self._bytes += place.encode(errors="surrogatepass")
            self._bounds.append(len(self._bytes))

    def __len__(self) -> int:
        return len(self._codes)

    def __getitem__(self, index: int) -> str:
        if (code := self._codes[index]) > 0:
            return f"line {code}"
        return self._bytes[self._bounds[-code - 1] : self._bounds[-code]].decode(errors="surrogatepass")

    def __iter__(self) -> Iterator[str]:
        return (self[index] for index in range(len(self)))
