"""The marks of a WFDB annotation file as events: waves, beats and rhythms.

The sort that most records have is taken. A wave that lacks a bracket starts or ends at its peak. Of an event
on several leads, the first lead's counts.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..events import Event, Found

_BEATS = set("NLRBAaJSVrFejnE/fQ")
_REMARKS = set('+~|"=')  # which may stand anywhere, even within a wave
_SAME_BEAT = 0.05  # seconds by which two leads may differ on one beat


class Mark(NamedTuple):
    time: float
    symbol: str
    text: str
    lead: int


def sorts_of(marks: Sequence[Mark], step: float, duration: float) -> dict[str, Found]:
    """The sorts of event that the marks hold, in the order of preference."""
    beats = [(Event(each.time, each.time, each.symbol), each.lead) for each in marks if each.symbol in _BEATS]
    sorts = {
        "waves": _waves(marks, step),
        "beats": _once(beats, _SAME_BEAT),
        "rhythms": _rhythms(marks, duration),
    }
    if any(found.events for found in sorts.values()):
        return {name: found for name, found in sorts.items() if found.events}
    events = [Event(each.time, each.time, each.text or each.symbol) for each in marks]
    return {"marks": Found(events, Counter())} if events else {}


def _waves(marks: Sequence[Mark], step: float) -> Found:
    """A wave that lacks a bracket, as most of the QT Database's T waves do, is known only up to its peak."""
    waves, brackets = [], Counter[int]()
    for lead in sorted({each.lead for each in marks}):
        own = [each for each in marks if each.lead == lead and each.symbol not in _REMARKS]
        for first, peak, last in _around_peaks(own):
            brackets[count := (first.symbol == "(") + (last.symbol == ")")] += 1
            waves += [(Event(first.time, last.time + step, peak.symbol), lead)] * bool(count)
    if not brackets[2] and brackets[1] <= brackets[0]:  # These are beats, with a stray bracket.
        return Found([], Counter())
    found = _once(waves, 0)
    found.notes["warning: {:,} waves lack a bracket, so they start or end at their peak"] = brackets[1]
    found.notes["warning: left out {:,} waves that have no brackets"] = brackets[0]
    return found


def _around_peaks(marks: Sequence[Mark]) -> Iterator[tuple[Mark, Mark, Mark]]:
    """Each wave's first mark, its peak and its last mark. A biphasic wave has two peaks in its brackets."""
    runs = [list(run) for _, run in itertools.groupby(marks, lambda each: each.symbol)]
    for i, run in enumerate(runs):
        if run[0].symbol in ("(", ")"):
            continue
        first = runs[i - 1][-1] if i and runs[i - 1][0].symbol == "(" else run[0]
        last = runs[i + 1][0] if i + 1 < len(runs) and runs[i + 1][0].symbol == ")" else run[-1]
        brackets = (first is not run[0]) + (last is not run[-1])
        if brackets > (run[0].symbol in _BEATS):  # Beats in a row are one wave only between two brackets.
            yield first, run[0], last
            continue
        for peak in run:
            yield first if peak is run[0] else peak, peak, last if peak is run[-1] else peak


def _once(marked: Sequence[tuple[Event, int]], margin: float) -> Found:
    """Of an event that is marked on several leads, the first lead's."""
    kept: list[tuple[Event, int]] = []
    latest: dict[str | float, int] = {}
    for event, lead in sorted(marked, key=lambda each: each[0].start):
        at = latest.get(event.label)
        if at is None or kept[at][1] == lead or event.start >= kept[at][0].end + margin:
            latest[event.label] = len(kept)
            kept.append((event, lead))
        elif lead < kept[at][1]:
            kept[at] = event, lead
    notes = Counter({"left out {:,} events that repeat an earlier lead's": len(marked) - len(kept)})
    return Found([event for event, _ in kept], notes)


def _rhythms(marks: Sequence[Mark], duration: float) -> Found:
    changes = [each for each in marks if each.symbol == "+" and each.text.startswith("(")]
    ends = [*(each.time for each in changes[1:]), duration]
    events = [Event(each.time, end, each.text[1:]) for each, end in zip(changes, ends, strict=False)]
    named = any(each.text.startswith("(VF") for each in changes)
    flutters = 0 if named else sum(each.symbol == "[" for each in marks)
    doubt = "warning: {:,} spells of ventricular flutter, from [ to ], have the label of the rhythm before"
    return Found(events, Counter({doubt: flutters}))
