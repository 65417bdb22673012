"""What the names over a table's samples say about their order and their channels."""

import itertools
import re
from collections import Counter
from pathlib import Path

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import counts

_NUMBER = re.compile(r"(?:^-)?\d+(?:[.,]\d+)?(?:[eE][+-]\d+)?")
_CALENDAR = re.compile(
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}[\W\d]*|[\W\d]+",
    re.IGNORECASE,
)
# Numbered sensors, and the electrodes of an EEG.
_CHANNEL = re.compile(
    r"(ch|chan|channel|sensor|electrode|lead|axis|dim|eeg|emg|acc|gyro)[ _.-]?\d+|(af|fc|fp|cp|po|ft|tp)\d+",
    re.IGNORECASE,
)
_ELECTRODE = re.compile(r"(F[pPTC]?|AF|TP?|CP?|PO?|[OAMI])([1-9]|10|[zZ])")
_AXIS = re.compile(r"(.*[ _.-]|[agm]|acc|gyro?|mag)?[xyz]( ?[(\[].*)?", re.IGNORECASE)


def names_electrodes(names: list[str]) -> bool:
    """Whether most are places on the scalp, such as F3, F4 and Cz. Steps would count from 1 instead."""
    found = [match for match in map(_ELECTRODE.fullmatch, names) if match]
    sites = {match[1]: [each[2] for each in found if each[1] == match[1]] for match in found}
    zero = any(f"{site}0" in names for site in sites)
    counting = zero or all(map(counts, sites.values())) or set(sites) == {"T"}
    return 2 * len(found) > len(names) and not counting and (len(sites) > 1 or len(found) <= 3)


def names_channels(names: list[str]) -> bool:
    """Whether the names are plainly those of sensors or their axes."""
    plain = sum(bool(_CHANNEL.fullmatch(name) or _AXIS.fullmatch(name)) for name in names)
    return 2 * plain >= len(names) or names_electrodes(names)


def pattern(name: str) -> str:
    """A name without its numbers, which t1 and t20 share."""
    return _NUMBER.sub("#", name.lower())


def counts_down(names: list[str]) -> bool:
    """Whether names such as t3, t2, t1 fall. Spectra and lags do so by design, so it is no fault."""
    if len(names) < 2 or len(set(map(pattern, names))) > 1 or not all(map(_NUMBER.search, names)):
        return False
    steps = [float(_NUMBER.findall(name)[-1].replace(",", ".")) for name in names]
    return all(a > b for a, b in itertools.pairwise(steps))


def names_steps(names: list[str]) -> bool:
    """Whether most of the names are numbers, dates or the like, and not those of channels."""
    if names_electrodes(names):
        return False
    patterns = Counter(map(pattern, names))
    if len(patterns) > 3 and len(set(patterns.values())) > 1 and max(patterns.values()) < len(names) / 2:
        patterns.clear()  # Channels would have equally many steps, so these are such as F3, F4, F7, O1, O2.
    steps = [
        name
        for name in names
        if _CALENDAR.fullmatch(name) or (patterns[pattern(name)] > 1 and not _CHANNEL.fullmatch(name))
    ]
    return len(steps) > 0.75 * len(names) or (len(steps) == len(names) - 1 > 1)


def channel_columns(path: Path, names: list[str]) -> dict[str, list[int]]:
    """Each channel's columns if there are several, as under x1, x2, y1, y2. Steps must be in order."""
    channels: dict[str, dict[int, float]] = {}
    for column, name in enumerate(names):
        if not (numbers := list(_NUMBER.finditer(name))):
            return {}
        last = numbers[-1]
        steps = channels.setdefault(f"{name[: last.start()]}#{name[last.end() :]}", {})
        steps[column] = float(last[0].replace(",", "."))
    if len({tuple(steps.values()) for steps in channels.values()}) != 1:
        return {}  # such as dates
    first = next(iter(channels.values()))
    if len(first) == 1 or names[1:2] == [f"{names[0]}.1"]:  # or pandas' way with repeated names
        return {}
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
    named = {re.sub(r"[ _.-]t?#$|#$", "", name): list(steps) for name, steps in channels.items()}
    if len(named) < len(channels):
        named = {name: list(steps) for name, steps in channels.items()}
    return named if len(channels) > 1 else {}
