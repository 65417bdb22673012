"""Time whole commands on a small file, and the estimators' import, beside `import torch`.

python benchmarks/startup.py

Each job is a new process. An untimed turn comes first, which fills the caches of kernels and of bytecode.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from records import saved
from timing import print_hardware, print_table

STORED = Path(__file__).resolve().parents[1] / "tests" / "compat" / "format-2"
WETCOW, SOURCE = ["-m", "wetcow_training"], "--data.source=series.npz"
PREDICT = [*WETCOW, "predict", SOURCE, "--out=out/predictions.csv"]
JOBS = {
    "import torch": ["-c", "import torch"],
    "import torch, sklearn": ["-c", "import torch, sklearn"],
    "import WetcowClassifier": ["-c", "from wetcow_training.estimators import WetcowClassifier"],
    "wetcow predict, encoder": [*PREDICT, f"--ckpt_path={STORED / 'best.ckpt'}"],
    "wetcow predict, one-pass": [*PREDICT, "--ckpt_path=one-pass"],
    "wetcow one-pass": [*WETCOW, "one-pass", SOURCE, "--out=out"],
}


def seconds(args: list[str], folder: Path) -> tuple[float, float]:
    """The CPU time of a Python process, and its time by the clock."""
    # An installed package has its bytecode.
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run([sys.executable, *args], cwd=folder, env=environment, stdout=subprocess.PIPE, check=True)
    clock, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    shutil.rmtree(folder / "out", ignore_errors=True)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, clock


def report(turns: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        shutil.copy(STORED / "series.npz", folder := Path(name))
        seconds([*WETCOW, "one-pass", SOURCE, "--out=one-pass"], folder)
        # Jobs take turns, so a drift in the machine's speed hits all alike.
        times = [[seconds(args, folder) for args in JOBS.values()] for _ in range(1 + turns)]
    medians = np.median(times[1:], 0)
    print_hardware()
    rows = np.stack([medians, medians / medians[0]], -1).reshape(len(JOBS), -1)
    print_table(
        ["job", "CPU, s", "ratio", "clock, s", "ratio"],
        ([job, *(f"{x:.2f}" for x in row)] for job, row in zip(JOBS, rows, strict=True)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--turns", type=int, default=5, help="how often each job is timed")
    with saved(parser) as args:
        report(args.turns)


if __name__ == "__main__":
    main()
