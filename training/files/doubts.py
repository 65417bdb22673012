"""Warnings about labelled series that were read without a fault, in whichever format."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from .chosen import flag_without
from .leaks import find_leaks
from .recordings import Recordings

_SEPARATOR = re.compile(r"(?<=[^\W\d])[\s_-]+(?=\w)|(?<=\d)[\s_-]+(?=[^\W\d])")
_LEADING_ZEROS = re.compile(r"(?<![\d.])0+(?=\d)")


def plain_spelling(name: str) -> str:
    """The same for s1, S01 and s_1."""
    name = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
    return _LEADING_ZEROS.sub("", _SEPARATOR.sub("", name))


def warn_of_names(recordings: Recordings) -> None:
    labels = recordings.labels
    classes = [] if labels.numeric else labels.names
    if classes and (counts := np.bincount(labels.values[~np.isnan(labels.values)].astype(int))).min() == 1:
        unit = "step" if recordings.per_step else "series"
        recordings.notes.append(f"class {classes[counts.argmin()][:40]!r} has only one {unit}")
    _warn_of_spellings(recordings, "groups", recordings.groups)
    # Single letters differ by their case on purpose, as heartbeats and handwriting do.
    _warn_of_spellings(recordings, "classes", (x for x in classes if len(x) > 1 or not x.isalpha()))


def _warn_of_spellings(recordings: Recordings, kind: str, names: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for name in dict.fromkeys(names):
        if (other := seen.setdefault(plain_spelling(name), name)) != name:
            recordings.warn(
                f"{other[:40]!r} and {name[:40]!r} are two {kind}: if they are one, spell them alike"
            )
            return


def warn_of_leaks(recordings: Recordings, chosen: Sequence[str]) -> None:
    """`chosen` is `data.channels`, whose numbers count the file's channels and not those that were kept."""
    values, labels, names = recordings.values, recordings.labels, recordings.channel_names
    if not (leaks := find_leaks(values.steps, values.lengths, labels.values, labels.numeric)):
        return
    advice = "remove it from the file"
    if leaks[0].step is None:
        words = names or chosen or [""] * values.step_shape[0]
        advice = f"give {flag_without(words, [leak.channel for leak in leaks])}"
    what = " and ".join(leak.describe(names or chosen) for leak in leaks[:3]) + " and more" * (len(leaks) > 3)
    recordings.warn(f"the labels can be read off {what}: if that is a marker or a copy of them, {advice}")
