"""In a table with a row for each series, which columns hold the samples, the labels and the names."""

import re
from collections import Counter

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import counts

from ..recordings import Expected
from ..tables.column_names import LABEL_NAMES
from ..tables.columns import (
    CHOOSE,
    ID_NAMES,
    Columns,
    NamedColumns,
    is_id_name,
    is_subject_name,
)
from ..tables.steps import counts_down, names_electrodes, pattern
from ..tables.survey import EDGE

STEPS = "If a row is one step, give --data.id_column or --data.window, or --data.per_step true"


class WideColumns:
    """The samples lie between `start` columns at the left and `tail` at the right, but for the `holes`."""

    def __init__(self, columns: Columns, named: NamedColumns, expected: Expected) -> None:
        self._columns, self._expected, self.doubts = columns, expected, list[str]()
        self._patterns = Counter(pattern(name) for name in columns.names if re.search(r"\d", name))
        numbered, width = self._patterns.total(), columns.width
        self._numbered = numbered > 2 or 2 * numbered > len(columns.names)
        if (numbered > 1 and max(self._patterns.values()) == 1) or names_electrodes(columns.names):
            self._numbered = False  # channels, such as F3, C4 and O1
        label = named.label
        if label is None and expected.column != 0:
            if len(found := [i for i in columns.headed(LABEL_NAMES) if i not in named]) > 1:
                raise columns.undecided(found, f" {STEPS}.")
            label = found[0] if found else None
        self.label, self.name, self.group = (self._from_an_end(i) for i in (label, named.id, named.group))
        self._named = {self.label, self.name, self.group}

        reach = min(EDGE, width - 1)
        self.start = next((i for i in range(reach) if not self._is_aside(i)), reach)
        reach = min(reach, width - 1 - self.start)
        self.tail = next((i for i in range(reach) if not self._is_aside(-1 - i)), reach)
        if self.label is None and expected.column != 0:
            self.label = self._label_by_content() if expected.labels else self._label_to_skip()
        if self.label is not None and self.label < EDGE:
            self.start, self.tail = max(self.start, self.label + 1), max(self.tail, -self.label)
        self.holes = {i for i in (self.label, self.name, self.group) if i is not None}
        self.holes = {i for i in self.holes if i >= self.start or i < -self.tail}
        holes = {i % width for i in self.holes}
        self.samples = [i for i in range(self.start, width - self.tail) if i not in holes]
        if not self.samples:
            raise FileError(f"{columns.path}: has no column left for samples. Check the columns' options.")
        self._check_samples()
        self.others = [i for i in self._outer() if i not in (self.label, self.name, self.group)]
        beside = [
            i for i in (self.start - 1, -self.tail) if i in self.others and not is_id_name(columns.name(i))
        ]
        self.doubts += filter(None, map(columns.spoilt, dict.fromkeys(beside)))
        if self.name is None:
            self.name = next((i for i in self.others if columns.is_distinct(i)), None)

    @property
    def step_names(self) -> list[str]:
        return [self._columns.name(i) for i in self.samples] if self._columns.end else []

    def describe(self) -> list[str]:
        columns, names = self._columns, self.step_names
        notes = ["no labels" if self.label is None else f"labels in {columns.title(self.label)}"]
        notes.append(f"samples in {columns.titles(self.samples)}")
        if self.group is not None:
            notes.append(f"groups in {columns.title(self.group)}")
        if self.name is not None:
            notes.append(f"names in {columns.title(self.name)}")
        if others := [i for i in self.others if i != self.name and any(columns.cells(i))]:
            notes.append(f"left out {columns.titles(others)}")
        if counts_down(names):
            notes.append(f"time runs from {names[0][:40]!r} down to {names[-1][:40]!r}")
        return notes

    def subjects(self) -> list[int]:
        return [i for i in self.others if is_subject_name(self._columns.name(i)) and self._columns.repeats(i)]

    def _check_samples(self) -> None:
        c = self._columns
        if len(c.rows) > 3 and (text := [i for i in self.samples[:EDGE] if c.is_text(i)]):
            raise FileError(
                f"{c.path}: {c.title(text[0])} holds text among the samples. If it has the labels, give "
                f"--data.label_column {c.word(text[0])}; otherwise remove it. {STEPS}."
            )
        if ids := [i for i in (self.samples[0], self.samples[-1]) if is_id_name(c.name(i))]:
            self.doubts.append(
                f"{c.title(ids[0])} is read as a sample: if it only names the series, remove it"
            )
        if self.doubts or self._expected.channels is not None or len(self.samples) < 2:
            return
        for i, beside in self._ends().items():
            coded = i not in self.holes and c.is_whole(i) and c.repeats(i) and not c.is_whole(beside)
            if coded and len(c.rows) > 7 and c.path.suffix.lower() != ".tsv":
                self.doubts.append(
                    f"{c.title(i)} is read as a sample, but has only a few whole numbers: if it names "
                    f"subjects, give --data.group_column {c.word(i)}"
                )

    def _from_an_end(self, column: int | None) -> int | None:
        """Rows may differ in length, so a column near the right counts from there."""
        width = self._columns.width
        near_right = column is not None and 2 * column >= width and column >= width - EDGE
        return column - width if column is not None and near_right else column

    def _outer(self) -> list[int]:
        return [*range(self.start), *range(-self.tail, 0)]

    def _is_aside(self, column: int) -> bool:
        """Whether the column plainly holds no samples."""
        columns = self._columns
        name, cells = columns.name(column).lower(), columns.cells(column)
        # Where the options deny that there are ids or groups, only the plainest names overrule them.
        denied = self._expected.id_column == self._expected.group_column == 0
        is_id = name in ID_NAMES if denied else is_id_name(name)
        if column in self._named or name in LABEL_NAMES or is_id or columns.is_text(column):
            return True
        if columns.end and not name:
            return column >= 0  # the empty corner over pandas' index
        if columns.end and self._numbered and self._patterns[pattern(name)] < min(2, self._patterns.total()):
            # `age` beside t1 and t2 is no sample, but pandas' `v` beside v.1 is one.
            return f"{columns.name(column)}.1" not in columns.names
        if columns.end or column < 0:
            return False
        if not any(cells):
            return not name
        is_index = column == 0 and len(cells) > 3 and columns.is_distinct(0) and columns.is_whole(0)
        counted = counts(cells[: columns.leading])
        return is_index and not self._is_known(0) and (counted or not columns.is_whole(2))

    def _is_known(self, column: int) -> bool:
        return bool(labels := self._columns.values(column)) and labels <= set(self._expected.classes)

    def _aside(self) -> tuple[list[int], list[int]]:
        """The columns beside the samples that may be labels, and those that hold the training classes."""
        c = self._columns
        aside = [i for i in self._outer() if c.name(i).lower() not in ID_NAMES and i not in self._named]
        aside = [i for i in aside if c.values(i)]
        return aside, [i for i in aside if self._is_known(i) and (c.name(i) or c.is_text(i) or c.repeats(i))]

    def _ends(self) -> dict[int, int]:
        """The first sample and, in rows of one length, the last, each with its neighbour."""
        columns = self._columns
        ends = {self.start: self.start + 1} if self.start + 1 < EDGE else {}
        if self.tail + 1 < EDGE and all(row.width == columns.width for row in columns.rows):
            ends[-1 - self.tail] = -2 - self.tail
        return ends

    def _label_by_content(self) -> int:
        c, (aside, known), ends = self._columns, self._aside(), self._ends()
        if self._expected.task == "regression":
            raise FileError(f"{c.path}: no column is headed `target`. Name one with --data.label_column.")
        whole = [i for i in ends if c.is_whole(i)]
        apart = [i for i in whole if not c.is_whole(ends[i])]  # whole numbers beside fractions
        found = known or [i for i in aside if len(c.values(i)) > 1 and not c.is_distinct(i)]
        if found and not known:
            found += [i for i in apart if c.repeats(i)]
        if len(found) > 1:
            raise c.undecided(found, f" {STEPS}." * (c.width <= 2 * EDGE))
        if found:
            return self._unless_one_hot(found[0])

        known = [i for i in ends if self._is_known(i)]
        found = known or [i for i in whole if c.repeats(i)]
        archive = c.path.suffix.lower() == ".tsv"  # The UCR archive has its labels first.
        if len(found) == 2 and not archive:
            first, *others = (len(c.values(i)) for i in (self.start, self.start + 1, found[1]))
            if 2 * first > min(others):
                raise c.undecided(found)
        found = found or [i for i in aside if c.is_text(i)] or [i for i in whole if i >= 0]
        lone = [i for i in apart if len(c.values(i)) == 1]
        if not (found or lone):  # Classes such as 0.5 and 1.5 show only by repeating.
            found = [i for i in ends if c.repeats(i) and not c.repeats(ends[i])]
        if not found:
            cause = f"{c.title(lone[0])} may be labels, but has one class only, and " if lone else ""
            raise FileError(
                f"{c.path}: {cause}neither the first column nor the last looks like labels of several "
                f"classes. {CHOOSE}, and add --data.task regression if they are amounts."
            )
        rivals = [*found[1:]] * (not archive) + [i for i in apart if len(c.values(i)) <= len(c.rows) / 2]
        if rivals := [i for i in rivals if i != found[0] and i in ends and not known]:
            self.doubts.append(
                f"either end may hold the labels: for {c.title(rivals[0])}, give --data.label_column "
                f"{c.word(rivals[0])}"
            )
        return self._unless_one_hot(found[0])

    def _unless_one_hot(self, label: int) -> int:
        c, block = self._columns, list[int]()
        for i in range(0, c.width - 1) if label >= 0 else range(-1, -c.width, -1):
            if c.values(i) == {"0", "1"}:
                block.append(i)
            elif block or i == label:
                break
        rows = zip(*([cell[:1] == "1" for cell in c.cells(i)] for i in block), strict=True)
        if label in block and len(block) > 1 and len(c.rows) > 5 and all(sum(row) == 1 for row in rows):
            raise FileError(
                f"{c.path}: {c.titles(sorted(block))} look like one-hot labels of {len(block)} classes. Put "
                "the class in one column in their place or, if they are samples, give --data.label_column."
            )
        return label

    def _label_to_skip(self) -> int | None:
        """The labels in a file that need not have any, which must not be taken for samples."""
        c, (_, known), ends, expected = self._columns, self._aside(), self._ends(), self._expected
        if known:
            return known[0]
        holes = sum(i is not None and i not in self._outer() for i in self._named)
        lengths = {(c.end or row.width + row.padding) - self.start - self.tail - holes for row in c.rows}
        if lengths == {expected.steps}:
            return None
        extra = expected.steps is not None and lengths == {expected.steps + 1}
        trained = expected.trained_column if isinstance(expected.trained_column, int) else 0
        if extra and trained and (place := self._from_an_end((trained - (trained > 0)) % c.width)) in ends:
            return place
        if set(c.cells(self.start)) == {"?"} or (extra and not c.values(self.start)):
            return self.start
        known = [i for i in ends if self._is_known(i)]
        clear = [i for i in known if extra or (c.repeats(i) and not self._is_known(ends[i]))]
        if len(clear) == 1:
            return clear[0]
        odd = [i for i in ends if len(c.rows) > 3 and c.is_whole(i) and not c.is_whole(ends[i])]
        # Nothing tells a target from a sample.
        if extra or known or odd or (trained and expected.task == "regression" and not c.end):
            raise FileError(
                f"{c.path}: {c.title((known or odd or [self.start])[0])} may hold labels or samples. "
                f"{CHOOSE}, or give 0 for none."
            )
        return None
