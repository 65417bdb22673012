"""The trained method's default fit beside an earlier release's: accuracy and CPU seconds, set by set.

It needs a clone, from which it unpacks the release. Sets are NAME_TRAIN.npz and NAME_TEST.npz.
"""

import argparse
import functools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from records import RESULTS, Record
from timing import print_table

ROOT = Path(__file__).parents[1]
SETS = "Computers ScreenType PigCVP ChlorineConcentration Beef Ham Lightning7 MedicalImages MoteStrain Worms"
FIT = """
import json, sys, time
import numpy as np
from wetcow_training.estimators import WetcowClassifier
train, test = (dict(np.load(f"{sys.argv[1]}_{part}.npz")) for part in ("TRAIN", "TEST"))
WetcowClassifier(max_steps=2).fit(train["x"][:8], np.arange(8) % 2)  # compiles the kernels
start = time.process_time()
model = WetcowClassifier(random_state=0).fit(train["x"], train["y"])
print(json.dumps({"seconds": time.process_time() - start, "accuracy": model.score(test["x"], test["y"])}))
"""


def unpack(release, folder):
    archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    Path(folder, "configs").rename(Path(folder, "training", "configs"))
    Path(folder, "training").rename(Path(folder, "wetcow_training"))


def fit(stem, folder):
    """In `folder`, whose packages come before the installed ones."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", FIT, stem.absolute()]
    return json.loads(
        subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, check=True).stdout
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--release", default="f490dc2", help="a commit; by default, version 0.2")
    parser.add_argument("--sets", nargs="+", default=SETS.split())
    parser.add_argument("--out", type=Path, default=RESULTS / "beside_release.json")
    args, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as earlier:
        unpack(args.release, earlier)
        for name in args.sets:
            old, new = (
                Record(args.out).get(f"{name}/{version}", functools.partial(fit, args.folder / name, folder))
                for version, folder in ((args.release, earlier), ("this version", ROOT))
            )
            rows.append(
                [
                    old["accuracy"],
                    new["accuracy"],
                    old["seconds"],
                    new["seconds"],
                    new["seconds"] / old["seconds"],
                ]
            )
    rows.append([sum(column) / len(rows) for column in zip(*rows, strict=True)])
    print_table(
        ["set", "accuracy then", "now", "seconds then", "now", "ratio"],
        [[name, *(f"{x:.3f}" for x in row)] for name, row in zip([*args.sets, "mean"], rows, strict=True)],
    )


if __name__ == "__main__":
    main()
