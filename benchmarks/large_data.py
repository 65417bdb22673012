"""Peak memory and time to fit and then predict recordings that are never loaded whole.

    python benchmarks/large_data.py FOLDER [--gigabytes 2 8]

FOLDER gets made-up recordings of that size, twice: as one array, and as a file list. Each has 306 channels of
noise, as many as MEG has, and a weak rhythm whose frequency is its class. The series are windows of 1,024
steps, and the trained method has one epoch.

`peak` is a process's resident memory in GB, of which torch is about half.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from records import RESULTS, Record

CHANNELS, WINDOW, WINDOWS_IN_FILE, CLASSES = 306, 1024, 16, 4
WETCOW = [sys.executable, "-m", "wetcow_training"]
COMMANDS = {
    "file list, one pass": ["one-pass"],
    "file list, trained in two processes": [
        "fit", "--trainer.devices=2", "--trainer.max_epochs=1", "--data.join_validation=0",
        "--trainer.enable_progress_bar=false",
    ],
}  # fmt: skip
METHODS = {"memory map, one pass": "one-pass", "memory map, trained": "trained"}


def files_in(gigabytes):
    return round(gigabytes * 1e9 / (4 * CHANNELS * WINDOW * WINDOWS_IN_FILE))


def recording(number):
    rng, steps = np.random.default_rng(number), np.arange(WINDOW * WINDOWS_IN_FILE)
    rhythm = np.sin((0.2 + 0.05 * (number % CLASSES)) * steps + rng.uniform(0, 7), dtype=np.float32)
    weights = np.linspace(-0.2, 0.2, CHANNELS, dtype=np.float32)
    return rng.standard_normal((len(steps), CHANNELS), np.float32) + rhythm[:, None] * weights


def write(folder, count):
    """Smaller sizes take the first part of the same data."""
    folder.mkdir(parents=True, exist_ok=True)
    if (folder / f"{count - 1}.npy").exists():
        return
    with (folder / "all.f32").open("wb") as whole:
        for number in range(count):
            (values := recording(number)).tofile(whole)
            whole.flush()
            np.save(folder / f"{number}.npy", values)


def measured(*command):
    """Of a command: the CPU seconds of all its processes, and the peak resident memory of the largest."""
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT)
        peak, seconds = 0, {}
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            # Lightning does not wait for the processes that it starts, so they are watched from here.
            for child in children(process.pid):
                peak, seconds[child[0]] = max(peak, child[1]), child[2]
            time.sleep(0.2)
        output.seek(0)
        text, usage = output.read().decode(), ended[2]
    if ended[1]:
        sys.exit(text)
    return (
        usage.ru_utime + usage.ru_stime + sum(seconds.values()),
        max(peak, 1024 * usage.ru_maxrss) / 1e9,
        text,
    )


def children(pid):
    """Each one's number, peak bytes and CPU seconds so far."""
    try:
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            peak = int(Path(f"/proc/{child}/status").read_text().split("VmHWM:")[1].split()[0])
            ticks = Path(f"/proc/{child}/stat").read_text().rpartition(")")[2].split()[11:13]
            yield child, 1024 * peak, sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
    except (OSError, IndexError):  # It has just ended.
        return


def with_commands(folder, count, command):
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        listed, run, out = Path(scratch, "list.csv"), Path(scratch, "run"), Path(scratch, "predictions.csv")
        rows = (f"../{i}.npy,{'abcd'[i % CLASSES]},s{i // CLASSES}\n" for i in range(count))
        listed.write_text("file,label,subject\n" + "".join(rows))
        source, reading = (
            f"--data.source={listed}",
            [f"--data.window={WINDOW}", "--data.group_column=subject"],
        )
        fit = measured(*WETCOW, *command, source, *reading, "--threads=1", f"--out={run}")
        predict = measured(*WETCOW, "predict", source, f"--ckpt_path={run}", "--threads=1", f"--out={out}")
        with out.open() as file:
            assert sum(1 for _ in csv.DictReader(file)) == count * WINDOWS_IN_FILE
        accuracy = json.loads((run / "results.json").read_text())[0]["val_accuracy"]
    return {"seconds": fit[0] + predict[0], "peak": max(fit[1], predict[1]), "accuracy": accuracy}


def with_estimator(folder, count, method):
    seconds, peak, text = measured(sys.executable, __file__, folder, "--estimator", method, str(count))
    return {"seconds": seconds, "peak": peak, "accuracy": float(text.split()[-1])}


def fit_and_predict(folder, method, count):
    """Fit four fifths, predict all, and print the accuracy on the last fifth."""
    import torch

    from wetcow_training.estimators import WetcowClassifier

    torch.set_num_threads(1)
    X = np.memmap(folder / "all.f32", np.float32, "r", shape=(count * WINDOWS_IN_FILE, WINDOW, CHANNELS))
    y, seen = np.arange(len(X)) // WINDOWS_IN_FILE % CLASSES, 4 * count // 5 * WINDOWS_IN_FILE
    steps = seen // 16 if method == "trained" else None  # in batches of 16
    model = WetcowClassifier(method, max_steps=steps, random_state=0).fit(X[:seen], y[:seen])
    print((model.predict(X) == y)[seen:].mean())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--gigabytes", type=float, nargs="+", default=[2, 8])
    parser.add_argument("--ways", nargs="+", choices=[*METHODS, *COMMANDS], default=[*METHODS, *COMMANDS])
    parser.add_argument("--results", type=Path, default=RESULTS / "large_data.json")
    parser.add_argument("--estimator", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.estimator:
        return fit_and_predict(args.folder, args.estimator[0], int(args.estimator[1]))

    def entry(way, size):
        def measure():
            write(args.folder, files_in(max(args.gigabytes)))
            if way in METHODS:
                return with_estimator(args.folder, files_in(size), METHODS[way])
            return with_commands(args.folder.absolute(), files_in(size), COMMANDS[way])

        return Record(args.results).get(f"{way}, {size:g} GB", measure)

    rows = {way: [entry(way, size) for size in args.gigabytes] for way in args.ways}
    print("| | " + " | ".join(f"{x:g} GB: peak GB | CPU seconds" for x in args.gigabytes) + " | accuracy |")
    print("| --- |" + " ---: |" * (2 * len(args.gigabytes) + 1))
    for way, found in rows.items():
        cells = " | ".join(f"{each['peak']:.2f} | {each['seconds']:,.0f}" for each in found)
        print(f"| {way} | {cells} | {found[-1]['accuracy']:.3f} |")


if __name__ == "__main__":
    main()
