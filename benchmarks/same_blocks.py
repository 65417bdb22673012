"""Other layers in the trained network's blocks, and WETCOW with parts of its equation switched off.

All get the same steps and about as many parameters, and none has the solved head. Sets are NAME_TRAIN.npz
and NAME_TEST.npz.

    python benchmarks/same_blocks.py FOLDER

These are development figures. The blocks and the optimiser were designed with WETCOW in them, and the other
layers were not tuned. WETCOW's lead over the GRU rests on Handwriting alone.
"""

import argparse
import functools
from pathlib import Path

import numpy as np
from archive import score
from records import RESULTS, Record
from rivals import warm_up
from timing import print_table

TABLES = {
    "layer": {"wetcow": "WETCOW", "gru": "GRU", "lstm": "LSTM", "kuramoto": "Kuramoto", "lif": "LIF"},
    "the modes have": {
        "wetcow": "the whole equation",
        "uncoupled": "no coupling",
        "no-beta": "no β",
        "gate-only": "no saturation and no β",
        "near-critical": "a start near the critical point, for every fourth mode",
    },
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", default=["ECG200", "ERing", "Handwriting", "Libras"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--steps", type=int, default=400, help="of training")
    parser.add_argument("--out", type=Path, default=RESULTS / "same_blocks.json")
    parser.set_defaults(robustness=False)
    args, warmed = parser.parse_args(), functools.cache(warm_up)

    def measure(data, name, seed):
        warmed(name)
        return score(args.folder / f"{data}_TRAIN.npz", name, seed, args)

    def run(data, name, seed):
        key = f"{data}/{name} for {args.steps} steps/{seed}"
        entry = Record(args.out).get(key, functools.partial(measure, data, name, seed))
        return entry["accuracy"], entry["seconds"]

    def cells(name):
        accuracy, seconds = np.array([[run(data, name, seed) for data in args.sets] for seed in args.seeds]).T
        for each in *accuracy, accuracy.mean(0):
            yield f"{each.mean():.3f}" + (f" ± {each.std(ddof=1):.3f}" if len(each) > 1 else "")
        yield f"{seconds.sum(0).mean():.0f}"

    tables = {title: [[label, *cells(x)] for x, label in names.items()] for title, names in TABLES.items()}
    for title, rows in tables.items():
        print_table([title, *args.sets, "mean", "seconds"], rows)


if __name__ == "__main__":
    main()
