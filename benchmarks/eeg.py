"""Six EEG tasks. All guided the design, so these are development figures.

    python benchmarks/eeg.py FOLDER

- ssvep: which of three flickering lights is watched, or none, for each of 12 subjects and for new ones
  (Kalunga et al., 2016).
- movement: four real or imagined movements, from 64 electrodes (Schalk et al., 2004).
- p300: a rare target's evoked wave, scored by AUC (Barachant and NeuroTechX).
- arithmetic: mental arithmetic or rest, on new subjects (Zyma et al., 2019).
- epilepsy: five states, from one electrode (Andrzejak et al., 2001).

One pass is told the subjects, and nothing else. pyRiemann is its tangent space under logistic regression,
with bands chosen for each task, or Xdawn filters for the P300. The trained method and braindecode's two
networks have only each task's first fit (`--first`), no tuning, and equal time.

Each file has `x`, `y`, `rate`, perhaps `groups`, and the masks `train` and `test`, with a row for each fit.
`rivals.py` says how to install the peers.
"""

import argparse
import functools
import time
from pathlib import Path
from statistics import mean

import numpy as np
from family_votes import family_scores
from records import RESULTS, Record
from rivals import Braindecode, build, one_thread, warm_up
from scipy.signal import butter, sosfiltfilt
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer
from timing import print_table

TASKS = "ssvep", "ssvep, new subjects", "movement", "p300", "arithmetic", "epilepsy"
MODELS = "one-pass", "minirocket", "pyriemann", "families", "trained", "EEGNet", "ShallowFBCSPNet"
_RHYTHMS = (1, 4), (4, 8), (8, 13), (13, 30), (30, 45)
_BANDS = {"ssvep": [(12, 14), (16, 18), (20, 22)], "movement": [(8, 30)], "p300": [(1, 20)]}  # in Hz


def tangent_space(task, rate):
    """pyRiemann's usual pipelines, which are told each task's bands."""
    from pyriemann.estimation import Covariances, XdawnCovariances
    from pyriemann.tangentspace import TangentSpace

    def in_band(band):
        filtered = functools.partial(sosfiltfilt, butter(4, band, "bandpass", fs=rate, output="sos"))
        matrices = XdawnCovariances(2, estimator="oas") if task == "p300" else Covariances("oas")
        return make_pipeline(
            FunctionTransformer(lambda x: filtered(x.transpose(0, 2, 1))), matrices, TangentSpace()
        )

    bands = _BANDS.get(task.split(",")[0], _RHYTHMS)
    return make_pipeline(make_union(*map(in_band, bands)), LogisticRegression(max_iter=1000))


@functools.cache
def load(folder, task):
    data = dict(np.load(folder / f"{task.split(',')[0]}.npz"))
    data["x"] = data["x"].astype(np.float32)
    if task.endswith("new subjects"):
        data["train"], data["test"] = data["groups"][None] <= 8, data["groups"][None] > 8
    return data


def judged(task, classes, scores, true):
    """The AUC for the rare evoked wave, and otherwise the accuracy. Two classes may have one score."""
    scores = scores if scores.ndim == 2 else np.stack([-scores, scores], 1)
    if task == "p300":
        return float(roc_auc_score(true == classes[1], scores[:, 1] - scores[:, 0]))
    return float(np.mean(classes[scores.argmax(1)] == true))


def score(folder, task, fit, name, seconds):
    data = load(folder, task)
    (x, y), (new, true) = (
        (data["x"][rows], data["y"][rows]) for rows in (data["train"][fit], data["test"][fit])
    )
    groups = data["groups"][data["train"][fit]] if "groups" in data else [0]
    groups, start = groups if len(set(groups)) > 1 else None, one_thread()
    if name == "families":
        classes, found = family_scores(x, y, new, groups)
        return {key: judged(task, classes, each, true) for key, each in found.items()}
    if name.endswith("Net"):
        model = Braindecode(name, seconds)
    else:
        model = tangent_space(task, float(data["rate"])) if name == "pyriemann" else build(name)
    model.fit(x, y, **({"groups": groups} if name in ("one-pass", "trained") else {}))
    scores = model.decision_function(new) if name == "minirocket" else model.predict_proba(new)
    return {"score": judged(task, np.unique(y), scores, true), "seconds": time.process_time() - start}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS[:3])
    parser.add_argument("--first", action="store_true", help="only the first fit of each task")
    parser.add_argument("--out", type=Path, default=RESULTS / "eeg.json")
    args = parser.parse_args()
    record, columns = Record(args.out), {}

    def entry(task, name, fit):
        seconds = (
            entry(task, "trained", fit)["seconds"] if name.endswith("Net") else None
        )  # They get as long.
        return record.get(
            f"{task}/{name}/{fit}", functools.partial(score, args.folder, task, fit, name, seconds)
        )

    for name in args.models:
        if name in ("one-pass", "minirocket", "trained"):
            warm_up(name)
        for task in TASKS:
            fits = range(1 if args.first else len(load(args.folder, task)["train"]))
            runs = [entry(task, name, fit) for fit in fits]
            for key in (key for key in runs[0] if key not in ("commit", "cpu")):
                columns.setdefault(f"{name}, {key}", []).append(mean(each[key] for each in runs))
    rows = [[key, *(f"{x:.3f}" for x in [*values, mean(values)])] for key, values in columns.items()]
    print_table(["mean over the fits", *TASKS, "mean"], rows)


if __name__ == "__main__":
    main()
