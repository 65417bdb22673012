"""What one pass does beyond a single fit: classes in turn, a new subject, unfamiliar series, and its growth.

    python benchmarks/keep_learning.py DATA [classes] [control] [subject] [digits] [familiar] [growth]

DATA has series/develop, brain/ssvep.npz, beats_TRAIN.npz and mnist. `control` gives trained networks the same
classes in the same order, each time going on from their last weights with only the new series.
"""

import argparse
import functools
import pickle
import time
import warnings
from pathlib import Path
from statistics import mean

import numpy as np
import torch
from records import RESULTS, Record
from rivals import one_thread, warm_up
from torch import nn

from wetcow_torch import OnePassClassifier
from wetcow_training.classifier import Classifier
from wetcow_training.data.sources import load_images
from wetcow_training.estimators import WetcowClassifier
from wetcow_training.files import Expected, read_series

one_pass = functools.partial(WetcowClassifier, "one-pass", random_state=0)


@functools.cache
def sets(data):
    found = {}
    for path in sorted((data / "series/develop").glob("*_TRAIN.npz")):
        parts = (
            read_series(path.with_name(path.name.replace("_TRAIN", x)), Expected())
            for x in ("_TRAIN", "_TEST")
        )
        found[path.name[:-10]] = [
            x for each in parts for x in (list(each.values), np.array(list(each.labels)))
        ]
    return found


def turns(x, y, size):
    labels = np.unique(y)
    for start in range(0, len(labels), size):
        rows = np.flatnonzero(np.isin(y, labels[start : start + size]))
        yield [x[i] for i in rows], y[rows]


def classes(data):
    found = {}
    for x, y, new, true in sets(data).values():
        models = {"one fit": one_pass().fit(x, y), "one at a time": one_pass(), "two at a time": one_pass()}
        for size, name in (1, "one at a time"), (2, "two at a time"):
            for turn in turns(x, y, size):
                models[name].partial_fit(*turn)
        for name, model in models.items():
            chances = model.predict_proba(new)
            figures = (
                np.mean(model.classes_[chances.argmax(1)] == true),
                chances.max(1).mean(),
                len(pickle.dumps(model)) / 1e6,
            )
            for key, figure in zip(("accuracy", "confidence", "MB"), figures, strict=True):
                found.setdefault(f"{name}, {key}", []).append(float(figure))
    return {key: mean(each) for key, each in found.items()}


def control(data):
    """On the sets of equal lengths with four classes or more. Each model gets 300 steps in all."""
    found = {}
    for x, y, new, true in sets(data).values():
        if len(labels := np.unique(y)) < 4 or len({len(each) for each in x + new}) > 1 or len(x[0]) > 200:
            continue
        centre, size, model = np.mean(x, (0, 1)), np.std(x, (0, 1)), one_pass()
        for turn in turns(x, y, 2):
            model.partial_fit(*turn)
        found.setdefault("one pass, one fit", []).append(one_pass().fit(x, y).score(new, true))
        found.setdefault("one pass, two at a time", []).append(model.score(new, true))
        for layer, (name, count) in (
            (a, b) for a in ("wetcow", "gru") for b in (("one fit", len(labels)), ("two at a time", 2))
        ):
            torch.manual_seed(0)
            network = Classifier(len(size), len(labels), layer, readout="summary", parameter_budget=8000)
            optimizer, every = torch.optim.Adam(network.parameters(), 0.007), list(turns(x, y, count))
            for series, own in every:
                inputs, wanted = (
                    torch.from_numpy((np.stack(series) - centre) / size),
                    torch.from_numpy(labels.searchsorted(own)),
                )
                for rows in torch.randint(len(inputs), (300 // len(every), 16)):
                    optimizer.zero_grad()
                    nn.functional.cross_entropy(network(inputs[rows]), wanted[rows]).backward()
                    nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                    optimizer.step()
            with torch.no_grad():
                answers = network.eval()(torch.from_numpy((np.stack(new) - centre) / size)).argmax(1)
            found.setdefault(f"trained {layer}, {name}", []).append(float(np.mean(labels[answers] == true)))
    return {key: mean(each) for key, each in found.items()} | {"sets": len(found["one pass, two at a time"])}


def subject(data):
    """Subjects 1 to 8 train. Each other one gives 20 trials, and is scored on the rest."""
    file, found = np.load(data / "brain/ssvep.npz"), {}
    x, y, groups = file["x"].astype(np.float32), file["y"], file["groups"]
    others = one_pass().fit(x[groups <= 8], y[groups <= 8], groups=groups[groups <= 8])
    for own in np.unique(groups[groups > 8]):
        given, rest = np.split(np.random.default_rng(0).permutation(np.flatnonzero(groups == own)), [20])
        adapted = pickle.loads(pickle.dumps(others)).partial_fit(x[given], y[given])
        for name, model in (
            ("unadapted", others),
            ("the 20 alone", one_pass().fit(x[given], y[given])),
            ("adapted", adapted),
        ):
            found.setdefault(name, []).append(model.score(x[rest], y[rest]))
    return {key: mean(each) for key, each in found.items()}


def digits(data):
    """MNIST's first 10,000 training images and 2,000 test images."""
    (x, y), (new, true) = (
        (x[:n, None], y[:n])
        for (x, y), n in zip(load_images(str(data / "mnist"), data, False), (10_000, 2000), strict=True)
    )
    in_turn = OnePassClassifier(10)
    for pair in range(5):
        in_turn.partial_fit(x[y // 2 == pair], y[y // 2 == pair])
    models = {"one fit": OnePassClassifier(10).fit(x, y), "two at a time": in_turn}
    return {name: (model(new).argmax(1) == true).float().mean().item() for name, model in models.items()}


def familiar(data):
    """The share flagged at 0.05. A foreign series is another set's, at this one's length, level and size."""
    found, every = {}, list(sets(data).values())
    for place, (x, y, new, _) in enumerate(every):
        model, new = one_pass().fit(x, y), new[:: len(new) // 100 + 1]
        others = [x for each in every[:place] + every[place + 1 :] for x in each[2][:10]]

        def foreign(own, other):
            steps = np.linspace(0, len(other) - 1, len(own))
            other = np.stack(
                [
                    np.interp(steps, np.arange(len(other)), other[:, i % other.shape[1]])
                    for i in range(own.shape[1])
                ],
                1,
            )
            return own.mean(0) + own.std(0) * (other - other.mean(0)) / (other.std(0) + 1e-9)

        def spoilt(own, change):
            return np.column_stack([change(own[:, 0]), own[:, 1:]])

        cases = {
            "familiar": new,
            "one channel flat": [spoilt(x, lambda v: 0 * v + v[0]) for x in new],
            "a third missing": [
                spoilt(x, lambda v: np.where(np.arange(len(v)) * 3 // len(v) == 1, np.nan, v)) for x in new
            ],
            "saturated": [spoilt(x, lambda v: v.clip(*np.quantile(v, [0.25, 0.75]))) for x in new],
            "foreign": [foreign(new[i % len(new)], other) for i, other in enumerate(others)],
        }
        for name, series in cases.items():
            found.setdefault(name, []).append(float(np.mean(model.familiarity(series) < 0.05)))
    return {key: mean(each) for key, each in found.items()} | {
        "familiar, on the worst set": max(found["familiar"])
    }


def growth(data):
    """CPU seconds of a fit to so many heartbeats, the least of three."""
    file, found = np.load(data / "beats_TRAIN.npz"), {}
    rows = np.random.default_rng(0).permutation(len(file["y"]))
    warm_up("one-pass")
    for count in (200, 2000) * 3:
        x, y, start = file["x"][rows[:count]].astype(np.float32), file["y"][rows[:count]], one_thread()
        one_pass().fit(x, y)
        found[str(count)] = min(time.process_time() - start, found.get(str(count), np.inf))
    return found


def main():
    jobs = {job.__name__: job for job in (classes, control, subject, digits, familiar, growth)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("jobs", nargs="*", default=list(jobs))
    parser.add_argument("--out", type=Path, default=RESULTS / "keep_learning.json")
    args = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    for name in args.jobs:
        Record(args.out).get(name, functools.partial(jobs[name], args.data))


if __name__ == "__main__":
    main()
