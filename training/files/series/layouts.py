"""Ways of laying data out that are not read, and the calls that turn them into what is."""

import itertools
import re
from pathlib import Path

from wetcow_torch._files.formats import new_name
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.text.characters import each_line

BIDS_TABLE = re.compile(r"sub-.*_(?:events|channels|electrodes|scans)\.tsv")
BIDS_RECORDING = re.compile(r"(sub-.*)_(?:i?eeg|meg|emg)\.(?:edf|bdf|vhdr|set|fif)")
_BIDS_LABELS = ("trial_type", "value")
_BIDS_TIMES = ("onset", "duration", "sample", "response_time", "")
_ONE_A_SERIES = r"(?:{})(?:[_-].*)?\.(?:txt|csv)"


def bids_events(recording: Path) -> Path | None:
    found = BIDS_RECORDING.fullmatch(recording.name)
    return events if found and (events := recording.with_name(f"{found[1]}_events.tsv")).is_file() else None


def how_to_list(recording: Path, start: str, label: str, first: str, end: str = "") -> str:
    """Advice that ends in a file list. The arguments are code, and `first` is run first."""
    columns = f"file={str(recording)!r}, start={start}, {f'end={end}, ' * bool(end)}label={label}"
    return (
        f"List the events: `{first}; pandas.DataFrame(dict({columns})).dropna(subset=['start', 'label'])"
        f".to_csv({new_name(Path('list'), '.csv')!r}, index=False)`. Add any other recordings' rows and a "
        "column subject, and name that table, with --data.window."
    )


def how_to_list_bids(recording: Path, events: Path) -> str:
    """The labels are in trial_type or in value, whichever tells the events apart."""
    names, *rows = [[cell.strip('"') for cell in line.split("\t")] for line in _lines(events)] or [[]]
    if "onset" not in names:
        return "Give each event a row of a file list, with its file, start, end and label."
    counts = {
        name: len({cell.strip().casefold() for cell in cells} - {"", "n/a"})
        for name, *cells in itertools.zip_longest(names, *rows, fillvalue="")
        if name not in _BIDS_TIMES
    }
    ranked = [*(name for name in _BIDS_LABELS if counts.get(name)), *counts, _BIDS_LABELS[0]]
    label = next((name for name in ranked if name in _BIDS_LABELS and counts.get(name, 0) > 1), ranked[0])
    first = f"t = pandas.read_table({str(events)!r}, keep_default_na=False, na_values=['n/a', ''])"
    end = "t.onset + t.duration" * ("duration" in names)
    advice = how_to_list(recording, "t.onset", f"t[{label!r}]", first, end)
    others = ", ".join(name for name, count in counts.items() if count > 1 and name != label)
    return advice + f" If the classes are not in {label}, take another column: {others:.200}." * bool(others)


def check_not_a_file_a_channel(*folders: Path) -> None:
    """UCI HAR has a file for each channel with a row for each series, and one of the series' labels."""
    calls = [_stacking(folder) for folder in folders]
    if all(calls):
        flags = " and ".join(["--data.source", "--data.test_source"][: len(calls)])
        raise FileError(
            f"{folders[0]}: seems to have a file for each channel, with a row for each series; expected a "
            f"file for each recording. Stack them, and give what this saves as {flags}: `{'; '.join(calls)}`."
        )


def _stacking(folder: Path) -> str:
    """The call that saves the folder as a .npz file, if it is laid out so."""
    inside = sorted(each for each in folder.iterdir() if not each.name.startswith("."))
    labels, groups = (
        next(
            (x for x in inside if re.fullmatch(_ONE_A_SERIES.format(name), x.name, re.I) and x.is_file()),
            None,
        )
        for name in ("y|labels?", "subjects?")
    )
    below = [each for each in inside if each.is_dir()]
    if not labels or len(below) > 1:
        return ""
    files = sorted(below[0].iterdir()) if below else inside
    files = [x for x in files if x.suffix == labels.suffix and x not in (labels, groups) and x.is_file()]
    rows = _lines(labels)
    if not files or any(len(re.split(r"[\s,]+", row.strip())) > 1 for row in rows):
        return ""
    if any(len(_lines(file)) != len(rows) for file in files) or not rows:
        return ""
    comma = ", delimiter=','" * ("," in _lines(files[0])[0])
    x = f"numpy.dstack([numpy.loadtxt(f{comma}) for f in {list(map(str, files))}])"
    named = (("y", labels), ("groups", groups))
    others = "".join(f", {key}=numpy.loadtxt({str(file)!r}, str)" for key, file in named if file)
    return f"numpy.savez({new_name(folder.absolute(), '.npz')!r}, x={x}{others})"


def _lines(path: Path) -> list[str]:
    return [line for line in each_line(path) if line.strip()]
