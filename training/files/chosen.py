"""The channels that the user chose, by name or by number."""

import shlex
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from wetcow_torch._files.limits import FileError

from .recordings import Expected, Recordings, ranges, without_padding

_LISTED = 16


def flag_without(names: Sequence[str], unwanted: Collection[int]) -> str:
    """The option that keeps the other channels, by number if their names would not do."""
    if not all(names) or len(set(names)) < len(names) or any("," in name for name in names):
        names = [str(i + 1) for i in range(len(names))]
    rest = [name for i, name in enumerate(names) if i not in unwanted]
    return f"--data.channels {shlex.quote(','.join(rest)) if len(rest) <= _LISTED else 'with the others'}"


def places_by_name(path: Path, names: Sequence[str], chosen: Sequence[str]) -> list[int]:
    """Case counts only where it tells two names apart, and a unit in brackets may be left off."""
    places, folded = [], [name.casefold() for name in names]
    for word in chosen:
        found = [i for i, name in enumerate(names) if name == word]
        for spelt in (folded, [name.partition(" [")[0] for name in folded]):
            found = found or [i for i, name in enumerate(spelt) if name == word.casefold()]
        if len(found) > 1:
            raise FileError(f"{path}: has {len(found)} channels named {word!r}; expected one. Rename them.")
        if not found:
            raise FileError(
                f"{path}: has no channel {word[:40]!r}; expected one of "
                f"{', '.join(filter(None, names)):.1000}. Correct --data.channels."
            )
        places += found
    return _each_once(path, places, chosen)


def keep_chosen(recordings: Recordings, expected: Expected) -> None:
    """Leave only the chosen channels, in the order in which they were given."""
    places, names = _places(recordings, expected), recordings.channel_names
    if places == list(range(count := recordings.values.step_shape[0])):
        return
    kept, flat = recordings.values.with_channels(places), False
    for row in range(len(kept)):
        if not len(without_padding(kept.view(row))):
            raise FileError(
                f"{recordings.path}, {recordings.places[row]}: has no values in the chosen channels. "
                "Remove the series, or add to --data.channels."
            )
        if row < 16:
            low, high = ranges(kept.view(row))
            flat |= bool((high - low < 4e-6 * np.abs(high)).any())
    if not flat:  # Then a warning of rounding was about a channel that is gone, such as a clock.
        recordings.notes[:] = [x for x in recordings.notes if not x.startswith("warning: values from")]
    recordings.values, recordings.channel_names = kept, [names[i] for i in places] if names else []
    listed = ", ".join(recordings.channel_names or [str(i + 1) for i in places])
    recordings.notes.append(f"kept {len(places):,} of {count:,} channels: {listed:.200}")


def _places(recordings: Recordings, expected: Expected) -> list[int]:
    """A new file inherits the choice, though it may have names where the training file had none, or not."""
    path, names, chosen = recordings.path, recordings.channel_names, expected.chosen_channels
    count, inherited = recordings.values.step_shape[0], expected.channels is not None
    numbers = all(word.isdecimal() and len(word) < 10 for word in chosen)
    counted = numbers and not set(chosen) <= set(names) and (inherited or not any(map(str.isdecimal, names)))
    if names and not counted:
        return places_by_name(path, names, chosen)
    if numbers and all(1 <= int(word) <= count for word in chosen):
        return _each_once(path, [int(word) - 1 for word in chosen], chosen)
    if not numbers and count == len(chosen) == expected.channels:
        return list(range(count))
    raise FileError(
        f"{path}: has {count:,} {'unnamed ' * (not names)}channel{'s' * (count > 1)}, but --data.channels is "
        f"{','.join(chosen):.200}; expected numbers from 1 to {count}. Give those of the channels to keep."
    )


def _each_once(path: Path, places: list[int], chosen: Sequence[str]) -> list[int]:
    if len(set(places)) < len(places):
        again = next(word for i, word in enumerate(chosen) if places[i] in places[:i])
        raise FileError(f"{path}: --data.channels has {again[:40]!r} twice; expected each once. Remove one.")
    return places
