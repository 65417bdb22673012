"""`wetcow predict` on rows that are still arriving."""

import csv
import io
import math
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from wetcow_torch._files import MISSING

from ..errors import InputError

if TYPE_CHECKING:
    from ..live import Live

_LONGEST_LINE = 2**17


def _say(text: str) -> None:
    print(f"wetcow predict: {text}", file=sys.stderr, flush=True)


def _lines(source: TextIO) -> Iterator[str]:
    if isinstance(source, io.TextIOWrapper):
        source.reconfigure(encoding="utf-8-sig", errors="replace")
    while line := source.readline(_LONGEST_LINE):
        rest = line
        while len(rest) == _LONGEST_LINE and not rest.endswith("\n"):
            line, rest = "(a line that is too long)", source.readline(_LONGEST_LINE)
        yield line.strip("\r\n")


def _cells(line: str) -> list[str]:
    mark = next((each for each in ";\t," if each in line), None)
    if mark is None:
        return [each.strip('"') for each in line.split()] or [""]
    return [
        each.strip()
        for each in next(csv.reader([line.replace("\0", "?").replace("\r", "?")], delimiter=mark))
    ]


def _number(cell: str) -> float | None:
    """None if it is malformed. A comma that is left in a cell is a decimal one."""
    if not cell or cell in MISSING:
        return math.nan
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return None
    return None if abs(value) > 1e30 or "_" in cell else value


def _columns(header: list[str], live: "Live", count: int, first: bool) -> list[int] | None:
    """Where the channels are, or None if this is no header. Past the `first` line, one must name them all."""
    folded, wanted = ([each.casefold() for each in names] for names in (header, live.channels))
    if wanted and all(folded.count(name) == 1 for name in wanted):
        return [folded.index(name) for name in wanted]
    if not first:
        return None
    if set(wanted) & set(folded) and any(_number(each) is None for each in header):
        raise InputError(
            f"the header has {', '.join(header):.200}; expected {', '.join(live.channels):.200}."
        )
    if len(header) != count or any(_number(each) is not None for each in header):
        return None
    _say(f"line 1 is taken as a header, and its columns as the {count} channels in order.")
    return list(range(count))


def _samples(live: "Live", source: TextIO) -> Iterator[np.ndarray]:
    """A device may print a greeting before its header, and both again when it restarts."""
    width = count = len(live.network.mean)
    columns = list(range(count))
    for number, line in enumerate(_lines(source), 1):
        cells = _cells(line)
        values: Any = [_number(cells[i]) for i in columns] if len(cells) == width else [None]
        if (number == 1 or None in values) and (found := _columns(cells, live, count, number == 1)):
            columns, width = found, len(cells)
            continue
        if None in values:
            _say(
                f"line {number} is {line[:60]!r}; expected {width} cells, with numbers. It counts as missing."
            )
            values = [math.nan] * count
        yield np.array([values], float)


def answer_rows(live: "Live", source: TextIO, events: bool) -> Iterator[list[Any]]:
    """A header, and then a row for each sample or, for `events`, one for each that ends."""
    names, familiar, state, steps = list(live.outputs), live.network.familiar.fitted, None, 0
    if live.timed:
        _say(
            f"rows are taken to come {live.network.usual_dt.item():g} apart, as they usually did in training."
        )
    if events:
        yield ["start_seconds", "end_seconds", "label"] if live.unit else ["start", "end", "label"]
    else:
        chances = ["label", *(f"p({name})" for name in names), "event"]
        yield [
            "step",
            *(chances if live.classifies else names if len(names) > 1 else ["prediction"]),
            *["familiarity"] * familiar,
        ]
    for steps, sample in enumerate(_samples(live, source), 1):
        if not live.is_usual(sample):
            live.network.warn_if_far(sample)
            sample = live.warn_of_absurd(sample)
        answers, state = live.stream(sample, None, state)
        if events:
            yield from map(list, state.events)
            continue
        row = answers[0].tolist()
        row = (
            [names[answers.argmax()], *row, state.ongoing[1] if state.ongoing else ""]
            if live.classifies
            else row
        )
        yield [steps - 1, *row, *(state.familiarity.tolist() if familiar else ())]
    if events and state and state.ongoing:
        yield [state.ongoing[0], steps * (live.unit or 1), state.ongoing[1]]
