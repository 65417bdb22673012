"""Warnings about labelled series that were read without a fault, in whichever format."""

import re
import shlex
from collections.abc import Iterable, Sequence

import numpy as np

from .leaks import find_leaks
from .recordings import Recordings

_SEPARATOR = re.compile(r"(?<=[^\W\d])[\s_-]+(?=\w)|(?<=\d)[\s_-]+(?=[^\W\d])")
_LEADING_ZEROS = re.compile(r"(?<![\d.])0+(?=\d)")
_LISTED = 16


def plain_spelling(name: str) -> str:
    """The same for s1, S01 and s_1."""
    return _LEADING_ZEROS.sub("", _SEPARATOR.sub("", name.casefold()))


def warn_of_names(recordings: Recordings) -> None:
    labels = recordings.labels
    classes = [] if labels.numeric else labels.names
    if classes and not recordings.per_step and (counts := np.bincount(labels.values.astype(int))).min() == 1:
        recordings.notes.append(f"class {classes[counts.argmin()][:40]!r} has only one series")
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
        words = names or chosen or [str(i + 1) for i in range(values.step_shape[0])]
        rest = [word for i, word in enumerate(words) if (i, None) not in leaks]
        listed = shlex.quote(",".join(rest)) if len(rest) <= _LISTED else "with the others"
        advice = f"give --data.channels {listed}"
    what = " and ".join(leak.describe(names or chosen) for leak in leaks[:3]) + " and more" * (len(leaks) > 3)
    recordings.warn(f"the labels can be read off {what}: if that is a marker or a copy of them, {advice}")
