"""The names of the columns in a table of series, from the rows above its data."""

from typing import NamedTuple

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import counts
from wetcow_torch._files.text.cells import Row, Table
from wetcow_torch._files.text.header import COUNTS, Evidence, WordsAndNumbers, find_header

from ..recordings import Expected
from ..tables.survey import Survey

LABEL_NAMES = {"label", "labels", "class", "classes", "class_label", "target", "category", "y"}


class Header(NamedTuple):
    top: int  # how many rows are above the data
    names: list[str]
    end: int | None  # the number of columns, if the header spans them all
    doubt: str  # why the first row of data may be a header too


def read_header(survey: Survey, expected: Expected, steps: bool = False) -> Header:
    """A first row that may be a header is refused, except among `steps`: one more does little harm."""
    table, known = survey.table, _known_names(expected)
    classes = survey.repeated | set(expected.classes)
    stepwise = bool(steps or expected.per_step or expected.window or expected.time_column)
    evidence = Evidence(known - {x.lower() for x in classes}, classes, expected.labels, steps=stepwise)
    top, doubt = find_header(survey.head, evidence)
    if doubt and not steps:
        advice = "Name the label column `label` above it" if doubt == COUNTS else "Remove a header"
        raise table.error(survey.head[top], f"{doubt}, so it may be a header or a series. {advice}.")
    if top == len(survey.head):
        raise FileError(
            f"{table.path}: holds no series. Expected a row for each, with a label and then numbers."
        )
    _check_repeats(survey, top)
    rows = survey.rows[top:]
    widest = max(row.width for row in rows)
    widths = range(min(row.width for row in rows), widest + 1)
    if not (above := survey.head[:top] + _commented_header(table, rows[0].line, widths)):
        return Header(top, [], None, doubt)

    def rank(row: Row) -> tuple[bool, int]:
        return not known.isdisjoint(map(str.lower, row.cells)), len(row.cells)

    header = max(above, key=rank)
    names, (names_label, width) = header.cells, rank(header)
    if 2 * width <= widest or width <= 2 < widest:  # a title, or just `label,values`
        return Header(top, names if names_label else [], None, doubt)
    if width + 1 == widest and len({row.cell(0) for row in rows}) == len(rows):
        names = ["", *names]  # R leaves out the corner.
    if len(names) + header.padding < widest:
        row = next(row for row in rows if row.width > len(names))
        cause = f"has {row.width} cells, but line {header.line} names {width} columns. Correct one of them."
        raise table.error(Row(row.line, []), cause)
    return Header(top, names + [""] * (widest - len(names)), max(len(names), widest), doubt)


def numbers_above(survey: Survey, header: Header, expected: Expected) -> list[str]:
    """A note for each row of the header that has the look of the data, so that none is lost unseen."""
    known, first = _known_names(expected), WordsAndNumbers(survey.head[header.top])
    return [
        f"line {each.row.line} is taken for a header"
        for each in map(WordsAndNumbers, survey.head[: header.top])
        if len(each.numbers) >= max(len(first.numbers) - 1, len(each.words), 1)
        and known.isdisjoint(map(str.lower, each.words))
    ]


def _known_names(expected: Expected) -> set[str]:
    named = expected.column, expected.id_column, expected.time_column, expected.group_column
    return LABEL_NAMES | {name.lower() for name in (*named, expected.trained_column) if isinstance(name, str)}


def _check_repeats(survey: Survey, top: int) -> None:
    """Files joined end to end have their header again among the data."""
    first = WordsAndNumbers(survey.head[0])
    if not LABEL_NAMES.isdisjoint(map(str.lower, first.words)) and len(first.numbers) > 2:
        top = top or counts(first.numbers)  # Its repeats made `label` look like a class.
    for row in survey.head[:top]:
        if (again := survey.again.get(row.line, 0)) >= survey.rows[min(top, len(survey.rows) - 1)].line:
            raise survey.table.error(Row(again, []), f"repeats the header of line {row.line}. Remove it.")


def _commented_header(table: Table, first: int, widths: range) -> list[Row]:
    """NumPy's header, in a comment above line `first`. A comment that may be a series is refused."""
    header: list[Row] = []
    for line, cells, _ in table.comments():
        name = cells[0].lstrip("#% ")
        row = WordsAndNumbers(Row(line, [name, *cells[1:]] if name or not table.spaced else cells[1:]))
        fits = len(row.row.cells) in widths or len(cells) in widths
        if line < first and (len(row.words) >= len(row.numbers) or counts(row.numbers) or row.is_even()):
            named = not LABEL_NAMES.isdisjoint(map(str.lower, row.words))
            header = [row.row] if len(row.row.cells) == widths[-1] and (named or not table.spaced) else header
        elif fits and len(row.numbers) > len(row.words):
            raise table.error(
                row.row,
                f"{cells[0][:40]!r} may begin a comment or be a label. Quote the label, or delete the line.",
            )
    return header
