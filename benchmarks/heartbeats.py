"""MIT-BIH's heartbeats, tested on other patients. The folder has beats_TRAIN.npz and beats_TEST.npz.

Only the waveform is used, not the intervals between beats. Each model runs in a process of its own, so that
the peak of memory is its own. `rivals.py` says how to install MiniRocket.

The beats are from Moody and Mark, 2001, and 89% are normal (N). MiniRocket chooses between two penalties on a
split, since its own search had not ended after 20 minutes.
"""

import argparse
import functools
import multiprocessing
import pickle
import resource
import time
from pathlib import Path

import numpy as np
from records import RESULTS, Record
from rivals import build, one_thread, warm_up
from sklearn.metrics import precision_recall_fscore_support


def score(folder, name, class_weight, count):
    train, test = (dict(np.load(folder / f"beats_{part}.npz")) for part in ("TRAIN", "TEST"))
    rows = np.random.default_rng(0).permutation(len(train["y"]))[:count]
    warm_up(name)
    x, y, start = train["x"][rows].astype(np.float32), train["y"][rows], one_thread()
    model = build(name, class_weight=class_weight, large=True)
    model.fit(x, y, **({"groups": train["groups"][rows]} if name == "one-pass" else {}))
    found = {"fit seconds": time.process_time() - start, "model MB": len(pickle.dumps(model)) / 1e6}
    found["peak GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    if count:
        return found
    predicted = np.concatenate(
        [model.predict(each) for each in np.array_split(test["x"].astype(np.float32), 5)]
    )
    classes = np.unique(y)
    precision, recall, *_ = precision_recall_fscore_support(
        test["y"], predicted, labels=classes, zero_division=0
    )
    for label, *both in zip(classes, recall.tolist(), precision.tolist(), strict=True):
        found[f"{label} recall"], found[f"{label} precision"] = both
    return found | {"accuracy": float(np.mean(predicted == test["y"]))}


def apart(*args):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(score, args)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--models", nargs="+", default=["one-pass", "minirocket"])
    parser.add_argument("--out", type=Path, default=RESULTS / "heartbeats.json")
    args = parser.parse_args()
    for name in args.models:
        cases = [
            (None, None),
            ("balanced", None),
            *[(None, n) for n in (12_500, 25_000) if name == "one-pass"],
        ]
        for weight, count in cases:
            key = f"{name}/{weight or 'unweighted'}/{count or 'all'}"
            Record(args.out).get(key, functools.partial(apart, args.folder, name, weight, count))


if __name__ == "__main__":
    main()
