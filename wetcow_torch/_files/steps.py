"""What the names over a table's samples say about their order and their channels."""

import itertools
import re
from pathlib import Path

from wetcow_torch._files.limits import FileError

_NUMBER = re.compile(r"(?:^-)?\d+(?:[.,]\d+)?(?:[eE][+-]\d+)?")
_TIME_NAMES = {"t", "time", "times", "timestamp", "step", "timestep", "frame", "sample"}


def pattern(name: str) -> str:
    """A name without its numbers, which t1 and t20 share."""
    return _NUMBER.sub("#", name.lower())


def counts_down(names: list[str]) -> bool:
    """Whether names such as t3, t2, t1 fall. Spectra and lags do so by design, so it is no fault."""
    if len(names) < 2 or len(set(map(pattern, names))) > 1 or not all(map(_NUMBER.search, names)):
        return False
    steps = [float(_NUMBER.findall(name)[-1].replace(",", ".")) for name in names]
    return all(a > b for a, b in itertools.pairwise(steps))


def channel_columns(path: Path, names: list[str]) -> list[list[int]] | None:
    """Each channel's columns if there are several, as under x1, x2, y1, y2. Steps must be in order."""
    if time := next((name for name in names if name.lower() in _TIME_NAMES), None):
        raise FileError(
            f"{path}: has a column {time!r}, so a row looks like one sample, but it must be a whole series. "
            "Pivot the table, or save it as .npz with x, y and times."
        )
    channels: dict[str, dict[int, float]] = {}
    for column, name in enumerate(names):
        if not (numbers := list(_NUMBER.finditer(name))):
            return None
        last = numbers[-1]
        steps = channels.setdefault(f"{name[: last.start()]}#{name[last.end() :]}", {})
        steps[column] = float(last[0].replace(",", "."))
    if len({tuple(steps.values()) for steps in channels.values()}) != 1:
        return None  # such as dates
    first = next(iter(channels.values()))
    if len(first) == 1 or names[1:2] == [f"{names[0]}.1"]:  # or pandas' way with repeated names
        return None
    # Columns sorted by their spelling, as t1, t10, t2, would scramble the series.
    for a, b, c in zip(first, list(first)[1:], list(first)[2:], strict=False):
        if (first[b] - first[a]) * (first[c] - first[b]) < 0:
            raise FileError(
                f"{path}: column {names[c]!r} follows {names[b]!r}. Put the columns in the order of time."
            )
    if len(channels) > len(first):
        raise FileError(
            f"{path}: {', '.join(itertools.islice(names, 3))} and so on give {len(channels)} channels of "
            f"{len(first)} steps. Put the step last in each name, or save it as .npz."
        )
    return [list(steps) for steps in channels.values()] if len(channels) > 1 else None
