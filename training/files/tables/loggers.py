"""What loggers write that would pass for samples: a lone column's decimals, a start time and a rate."""

import re
from pathlib import Path

from wetcow_torch._files.text.cells import Row, Table
from wetcow_torch._files.text.header import is_word

from ..tables.clocks import is_unix_time
from ..tables.column_names import Header
from ..tables.survey import Survey
from ..tables.times import looks_like_a_date

_PARTED = re.compile(r"[+-]?(0|[1-9]\d*)(\x00\d+([eE][+-]?\d+)?)?|na|nan", re.IGNORECASE)
_NO_PAIR = re.compile(r"^-0\x00|\x000\d|\x00\d+[eE]-")  # as -0,5 and 35,05 are no pairs of whole numbers


def survey_steps(path: Path) -> tuple[Survey, list[str]]:
    """The survey, and a warning if a line such as 35,52 may be one number or two."""
    survey = Survey(Table(path))
    top = next((i for i, row in enumerate(survey.head) if not any(map(is_word, row.cells))), 0)
    above, rows = survey.head[:top], survey.rows[top:]
    parted = survey.table.delimiter == "," and all(_PARTED.fullmatch(row.text) for row in rows)
    if not parted or any(row.padding for row in rows) or (above and len(above[-1].cells) > 1):
        return survey, []
    if all(row.width == 1 for row in rows) or any(len(row.cells) == 2 for row in survey.table.comments()):
        return survey, []
    if any(_NO_PAIR.search(row.text) for row in rows) or any(row.width == 1 for row in rows[1:-1]):
        return Survey(Table(path, ";")), []
    if above and not re.search(r"\s\d+$|:", above[-1].cells[0]):  # a name, and no title such as Subject 12
        doubt = "under one name, commas are read as decimal marks; if they part two channels, name both"
        return Survey(Table(path, ";")), [f"warning: {doubt}"]
    doubt = "commas are read as parting two channels; if they are decimal marks, write one name above them"
    return survey, [f"warning: {doubt}"]


def below_start_time(survey: Survey, header: Header) -> tuple[Header, list[str], float | None]:
    """The header with any lines of a start time and a rate, as wristbands write them, a note and the rate."""
    table, head, top = survey.table, survey.head, header.top

    def numbers(row: Row) -> list[float]:
        return [abs(x) for x in map(table.number, row.cells) if isinstance(x, float) and x == x]

    dated = bool(top) and all(map(looks_like_a_date, head[top - 1].cells))
    if not (dated or any(is_unix_time(x) for row in head[top : top + 2] for x in numbers(row))):
        return header, [], None
    later = max((x for row in head[top + 2 :] for x in numbers(row)), default=None)
    if later is None:
        return header, [], None
    stamps = [i for i in (top, top + 1) if any(is_unix_time(x) and x > 1e3 * later for x in numbers(head[i]))]
    if not (stamps or dated):
        return header, [], None
    start = stamps[-1] if stamps else top - 1
    rate = numbers(head[start + 1])
    bare = not stamps or (start == top and all(map(is_unix_time, numbers(head[start]))))
    has_rate = bare and len(set(rate)) == 1 and len(rate) == len(head[start + 1].cells)
    has_rate = has_rate and rate[0] > 0 and rate[0].is_integer()
    if not stamps:  # A date is a title too, so the rate must stand out.
        if not has_rate or all(x.is_integer() for row in head[top + 1 :] for x in numbers(row)):
            return header, [], None
        header = header._replace(names=[], end=None)
    end = start + 1 + has_rate
    lines = " and ".join(f"line {row.line}" for row in head[min(start, top) : end])
    what = "a start time and a rate" if end - min(start, top) > 1 else "a start time"
    return header._replace(top=end, doubt=""), [f"left out {lines}, as {what}"], rate[0] if has_rate else None
