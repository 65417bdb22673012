"""The CPU time to read each layout of text, over the lesser of pandas.read_csv's and numpy.loadtxt's.

    python benchmarks/text_speed.py

The files are generated. The peers only parse them: they leave dates as text, and gather no series and no
matrix. Neither reads a .ts file, so they get the same numbers as a CSV file.
"""

import argparse
import contextlib
import csv
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from records import RESULTS, Record

from wetcow_torch._files import read_network
from wetcow_training.files import Expected, read_series

ROWS, STEPS = 500_000, 500
BY_ID = Expected(id_column="id")
CLASSES = np.array(["walk", "run", "sit"])


def noise(*shape, gaps=False):
    rng = np.random.default_rng(0)
    return np.where(gaps & (rng.random(shape) < 0.02), np.nan, rng.normal(size=shape))


def steps(rows=ROWS, length=STEPS, gaps=False, dated=False):
    step = np.arange(rows)
    times = pd.Timestamp("2024-01-31") + pd.to_timedelta(20 * step, "ms") if dated else step % length / 50
    channels = dict(zip(("acc_x", "acc_y", "acc_z"), noise(3, rows, gaps=gaps), strict=True))
    return pd.DataFrame(
        {"id": step // length, "time": times, **channels, "label": CLASSES[step // length % 3]}
    )


def series(length=STEPS, gaps=False):
    count = 2_000_000 // length
    frame = pd.DataFrame(noise(count, length, gaps=gaps)).add_prefix("t")
    frame.insert(0, "label", np.arange(count) % 3 + 1)
    return frame


def edges(named=False):
    ends = np.random.default_rng(0).integers(5000, size=(2, ROWS))
    source, target = np.char.add("cell_", ends.astype(str)) if named else ends
    return pd.DataFrame({"source": source, "target": target, "weight": abs(noise(ROWS))})


def save(frame, path, full=False, **options):
    """Writes the file, and returns the peers that read it."""
    (frame if full else frame.round(dict.fromkeys(frame.select_dtypes(float), 4))).to_csv(
        path, index=False, **options
    )
    sep, header = options.get("sep", ","), options.get("header", True)
    return [
        partial(
            pd.read_csv, path, sep=sep, decimal=options.get("decimal", "."), header=0 if header else None
        ),
        partial(np.loadtxt, path, delimiter=sep, skiprows=int(header)),
    ]


def table(folder, make, expected=BY_ID, name="table.csv", **options):
    return partial(read_series, folder / name, expected), save(make(), folder / name, **options)


def network(folder, make, **options):
    path = folder / "network.csv"
    return partial(read_network, path, None, None, None), save(make(), path, **options)


def recordings(folder, count, rows, listed=False):
    frame, names = steps(rows, rows).drop(columns=["id", "label"]), []
    for label in CLASSES:
        (folder / label).mkdir()
        names += [f"{label}/{i}.csv" for i in range(count // len(CLASSES))]
    each = [save(frame, folder / name) for name in names]
    if listed:
        (folder / "list.csv").write_text("file,label\n" + "".join(f"{x},{x.split('/')[0]}\n" for x in names))
    peers = [lambda reads=reads: [read() for read in reads] for reads in zip(*each, strict=True)]
    return partial(read_series, folder / "list.csv" if listed else folder, Expected()), peers


def archive(folder):
    frame = series()
    peers = save(frame, folder / "same.csv", header=False)
    lines = (line.partition(",") for line in (folder / "same.csv").read_text().splitlines())
    text = "".join(f"{values}:{label}\n" for label, _, values in lines)
    (folder / "series.ts").write_text(f"@univariate true\n@classLabel true 1 2 3\n@data\n{text}")
    return partial(read_series, folder / "series.ts", Expected()), peers


def one_recording():
    return steps(length=ROWS).assign(label=CLASSES[np.arange(ROWS) // 5000 % 3]).drop(columns="id")


def matrix(size=1000):
    return pd.DataFrame(abs(noise(size, size)))


long, wide = partial(table, make=steps), partial(table, make=series, expected=Expected())
LAYOUTS = {
    "long table": long,
    "long table, 17 digits": partial(long, full=True),
    "long table, ISO dates": partial(long, make=partial(steps, dated=True)),
    "long table, tabs": partial(long, sep="\t"),
    "long table, spaces": partial(long, sep=" "),
    "long table, semicolons and decimal commas": partial(long, sep=";", decimal=","),
    "long table, CRLF": partial(long, lineterminator="\r\n"),
    "long table, quoted text": partial(long, quoting=csv.QUOTE_NONNUMERIC),
    "long table, empty cells": partial(long, make=partial(steps, gaps=True)),
    "long table, series of 50 steps": partial(long, make=partial(steps, length=50)),
    "one recording, windows of 128": partial(table, make=one_recording, expected=Expected(window=128)),
    "one recording, labelled by step": partial(table, make=one_recording, expected=Expected(per_step=True)),
    "wide table, UCR .tsv": partial(wide, name="table.tsv", sep="\t", header=False),
    "wide table, header": wide,
    "wide table, 17 digits": partial(wide, full=True),
    "wide table, NaN cells": partial(wide, make=partial(series, gaps=True), na_rep="NaN"),
    "wide table, series of 50 steps": partial(wide, make=partial(series, length=50)),
    ".ts": archive,
    "folder, 6 files of 100,000 rows": partial(recordings, count=6, rows=100_000),
    "file list, 6 files of 100,000 rows": partial(recordings, count=6, rows=100_000, listed=True),
    "folder, 60 files of 5,000 rows": partial(recordings, count=60, rows=5000),
    "folder, 300 files of 200 rows": partial(recordings, count=300, rows=200),
    "matrix, 1,000 nodes": partial(network, make=matrix, header=False),
    "matrix, 1,000 nodes, numpy.savetxt's digits": partial(
        network, make=matrix, header=False, full=True, float_format="%.18e"
    ),
    "matrix, 200 nodes": partial(network, make=partial(matrix, 200), header=False),
    "edge list, header": partial(network, make=edges),
    "edge list, named nodes": partial(network, make=partial(edges, named=True)),
    "edge list, spaces and no header": partial(network, make=edges, sep=" ", header=False),
}


def seconds(read):
    start = time.process_time()
    read()
    return time.process_time() - start


def measure(layout, repeats):
    """The readers take turns, so that a busy spell slows them alike."""
    with tempfile.TemporaryDirectory() as folder:
        ours, peers = layout(Path(folder))
        own, times = [], {"pandas": [], "NumPy": []}
        for _ in range(repeats):
            own.append(seconds(ours))
            for each, peer in zip(times.values(), peers, strict=True):
                with contextlib.suppress(ValueError):  # NumPy takes only numbers.
                    each.append(seconds(peer))
    least, peer = min((min(each), name) for name, each in times.items() if each)
    return {"seconds": min(own), "peer": peer, "peer_seconds": least}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=RESULTS / "text_speed.json")
    parser.add_argument("--repeats", type=int, default=5, help="the least time of so many is kept")
    args = parser.parse_args()
    record = Record(args.out)
    entries = {name: record.get(name, partial(measure, each, args.repeats)) for name, each in LAYOUTS.items()}
    print("| layout | seconds | peer | its seconds | ratio |\n| --- | --- | --- | --- | --- |")
    for name, entry in entries.items():
        ours, theirs = entry["seconds"], entry["peer_seconds"]
        print(f"| {name} | {ours:.3f} | {entry['peer']} | {theirs:.3f} | {ours / theirs:.1f} |")


if __name__ == "__main__":
    main()
