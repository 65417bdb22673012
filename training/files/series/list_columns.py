"""Whether a table is a list of files, and what its columns mean."""

import itertools
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.text.cells import Table
from wetcow_torch._files.text.characters import each_line

from ..recordings import Expected
from ..series.listing import KINDS
from ..series.physionet import is_signal_file
from ..tables.column_names import LABEL_NAMES, Header
from ..tables.columns import Columns, is_id_name, is_subject_name
from ..tables.steps import pattern
from ..tables.survey import HEAD_ROWS, Survey

_ROLES = ("file", "start", "end", "events")
_TIMING = re.compile(r"(start|end|onset|offset|begin|stop|duration)([ _.(\[-].*|time)?", re.I)


class FileList(NamedTuple):
    table: Table
    columns: Columns
    roles: dict[str, int]  # the columns of _ROLES, and of the label and the group, that it has
    notes: list[str]


def find_list(path: Path, expected: Expected) -> tuple[FileList | None, str]:
    """The list, or None and any doubt. A table of samples may name its series in a column `file`, too."""
    if not (delimiter := _header_delimiter(path)):
        return None, ""
    try:
        survey = Survey(table := Table(path, delimiter))  # A list may have no numbers to show its delimiter.
    except FileError:  # The word may be in a title. If the fault is real, the tables' reader reports it.
        return None, ""
    top = next((i for i, row in enumerate(survey.head) if "file" in map(str.lower, row.cells)), None)
    if top is None or top + 1 == len(survey.rows):
        return None, ""
    names = survey.head[top].cells
    columns = Columns(survey, Header(top + 1, names, len(names), ""))
    if max(row.width for row in columns.rows) > 2 * len(names):  # such as `file,label,values`
        return None, ""
    cells = [cell for cell in columns.cells(columns.headed({"file"})[0]) if cell]
    there = any(locate(path, cell).is_file() for cell in cells[:20])
    like_files = there or any(Path(cell).suffix.lower() in KINDS for cell in cells[:20])
    samples = _may_be_samples(columns, expected)
    if not samples:
        timed = bool(columns.headed({"start"}))
        return (_with_roles(table, columns, expected), "") if like_files or timed else (None, "")
    numbered = max(Counter(pattern(names[i]) for i in samples).values()) > 2
    long = 2 * len(set(cells)) < len(cells) and not any(map(_TIMING.fullmatch, names))
    if expected.id_column is not None or long or not like_files:
        return None, ""
    if numbered:
        return (
            None,
            f"read as a table of samples: if it is a file list, remove {columns.titles(samples)}" * there,
        )
    if not there:
        return None, (
            f"read as a table of samples, since {cells[0][:60]!r} is not there: if it is a file list, give "
            "its paths from the table's folder"
        )
    found = _with_roles(table, columns, expected)
    found.notes.append("a file list (--data.id_column 0 reads its numbers as samples)")
    return found, ""


def locate(table: Path, cell: str) -> Path:
    """Lists that were made on Windows have backslashes, and a WFDB record is often named without .hea."""
    path = table.parent / cell.replace("\\", "/")[:1000]
    try:
        signals = path.suffix == ".dat" or (path.suffix.lower() in (".dat", ".mat") and is_signal_file(path))
        header = path.with_suffix(".hea") if signals else Path(f"{path}.hea")
        return header if header.is_file() else path
    except OSError:  # The name is too long to be a file's.
        return table.parent


def _header_delimiter(path: Path) -> str:
    for line in itertools.islice(each_line(path), HEAD_ROWS):
        if "file" not in line.lower():
            continue
        for delimiter in "\t;,| ":
            cells = [cell.strip().strip('"').lower() for cell in line.split(delimiter)]
            known = not {*LABEL_NAMES, *_ROLES[1:]}.isdisjoint(cells)
            if "file" in cells and (delimiter != " " or known):
                return delimiter
    return ""


def _may_be_samples(columns: Columns, expected: Expected) -> list[int]:
    """The columns of numbers that a list has no use for."""
    known = {*_ROLES, *LABEL_NAMES, "group", ""}
    for option in (expected.column, expected.group_column, expected.trained_column):
        if isinstance(option, int) and option:
            option = columns.name(option - (option > 0))
        known.add(str(option).lower())
    unknown = [i for i, name in enumerate(columns.names) if not (name.lower() in known or is_id_name(name))]
    return [i for i in unknown if any(columns.cells(i)) and not columns.is_text(i)]


def _with_roles(table: Table, columns: Columns, expected: Expected) -> FileList:
    roles: dict[str, int] = {}
    for role in _ROLES:
        if len(found := columns.headed({role})) > 1:
            raise FileError(
                f"{table.path}: {len(found)} columns are headed {role}; expected one. Rename them."
            )
        roles |= {role: found[0]} if found else {}
    # The column of times is the recordings' own, and so may be that of their steps' labels.
    own = expected._replace(id_column=None, time_column=None)
    if expected.per_step and isinstance(own.column, str) and not columns.headed({own.column.lower()}):
        own = own._replace(column=0)
    named = columns.named(own)
    rest = [i for i in range(columns.width) if i not in (*roles.values(), *named) and any(columns.cells(i))]
    if not ("start" in roles and "end" in roles):
        for i in rest:
            if _TIMING.fullmatch(name := columns.name(i)) and (
                "start" in roles or name.lower() != "duration"
            ):
                raise FileError(
                    f"{table.path}: {columns.title(i)} would be ignored; expected the columns start and end "
                    "for a stretch. Write those, or rename it."
                )
    subjects = [i for i in rest if is_subject_name(columns.name(i)) or columns.name(i).lower() == "group"]
    label = named.label
    if label is None and own.column != 0:
        found = [i for i in columns.label_names() if i in rest]
        if not found and expected.labels and "events" not in roles:
            found = [i for i in rest if i not in subjects and columns.name(i)]
            found = [i for i in found if not is_id_name(columns.name(i))]
        if len(found) > 1:
            raise columns.undecided(found, " Give 0 if the recordings bring their own.")
        label = found[0] if found else None
    notes = []
    for role, column in (("label", label), ("group", named.group)):
        if column is not None:
            roles[role] = column
            notes.append(f"{role}s in {columns.title(column)}")
    if others := [i for i in rest if i != label]:
        notes.append(f"left out {columns.titles(others)}")
    repeated = [i for i in subjects if not columns.is_distinct(i)]
    if repeated and expected.group_column is None and expected.channels is None:
        notes.append(
            "warning: a subject may be on both sides of a split: give --data.group_column "
            + columns.word(repeated[0])
        )
    return FileList(table, columns, roles, notes)
