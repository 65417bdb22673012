"""Score classifiers on a folder of UCR and UEA sets: NAME_TRAIN and NAME_TEST, as .npz, .ts or .tsv.

    python benchmarks/archive.py FOLDER --models one-pass minirocket trained
    python benchmarks/archive.py FOLDER --robustness --out benchmarks/results/robustness.json

The archives' donors collected and labelled the series (Dau et al., 2019; Bagnall et al., 2018). Only the sets
that `published.tsv` marks `report` are a fair test. The others' test scores guided the design. Most sets are
normalised, which is why a gain does little. `--models families` scores each family of features alone, and the
vote without it. `rivals.py` says how to install MiniRocket.
"""

import argparse
import functools
import itertools
import json
import tempfile
import time
from pathlib import Path
from statistics import mean

import numpy as np
from family_votes import family_scores
from headlines import published
from records import RESULTS, Record
from rivals import OPTIONS, build, one_thread, refilled, warm_up
from scipy.stats import wilcoxon
from timing import print_table

from wetcow_training.files import Expected, read_series
from wetcow_training.main import main as wetcow

MODELS = ["one-pass", "minirocket", "families", "command", *OPTIONS]


def disturbed(model, train, test):
    """Predictions for test series that were changed in ways that training did not show."""
    rng, samples = np.random.default_rng(0), np.concatenate(train)
    centre, size, halved = samples.mean(0), samples.std(0), [each[::2] for each in test]
    changed = {
        f"noise {x}": [each + x * size * rng.normal(size=each.shape) for each in test] for x in (0.03, 0.1)
    }
    changed |= {f"gain {x}": [centre + x * (each - centre) for each in test] for x in (0.7, 1.4)}
    changed |= {
        "offset 0.5": [each + size / 2 for each in test],
        "half rate, interpolated": refilled(halved, 2.0),
    }
    return {key: model.predict(x) for key, x in changed.items()} | {
        "half rate, dt": model.predict(halved, dt=2.0)
    }


def by_command(path, seed):
    """The trained method as `wetcow compare` runs it, which holds some series out for validation."""
    test, start = path.with_name(path.name.replace("_TRAIN", "_TEST")), one_thread()
    with tempfile.TemporaryDirectory() as out:
        flags = f"--data.source={path}", f"--data.test_source={test}", f"--seeds={seed}", f"--out={out}"
        wetcow(["compare", "--layers=wetcow", *flags])
        (result,) = json.loads(Path(out, "results.json").read_text())
    return {"seconds": time.process_time() - start, "accuracy": result["test_accuracy"]}


def score(path, name, seed, args):
    if name == "command":
        return by_command(path, seed)
    train, test = (
        read_series(path.with_name(path.name.replace("_TRAIN", x)), Expected()) for x in ("_TRAIN", "_TEST")
    )
    x, y, new, start = list(train.values), np.array(list(train.labels)), list(test.values), one_thread()
    if name == "families":
        classes, scores = family_scores(x, y, new)
        return {
            key: float(np.mean(classes[each.argmax(1)] == list(test.labels))) for key, each in scores.items()
        }
    model = build(name, seed, args.steps).fit(x, y)
    predictions = {"accuracy": model.predict(new)}
    seconds = time.process_time() - start
    if name == "trained" and not args.steps:  # to see if a vote of the two methods beats either
        both = model.predict_proba(new) * build("one-pass", seed).fit(x, y).predict_proba(new)
        predictions["in a vote with one pass"] = model.classes_[both.argmax(1)]
    predictions |= disturbed(model, x, new) if args.robustness else {}
    return {"seconds": seconds} | {
        key: float(np.mean(each == list(test.labels))) for key, each in predictions.items()
    }


def report(runs, sets, models):
    """`runs` has a list of entries, one for each seed, for each set and model."""

    def figure(name, model, key="accuracy"):
        return mean(each[key] for each in runs[name, model]) if model in models else known[name][model]

    known = {
        name: {key: float(x) for key, x in row.items() if x[0] in "01"} for name, row in published().items()
    }
    if "families" in models:
        models.remove("families")
        keys = [key for key in runs[sets[0], "families"][0] if key not in ("commit", "cpu")]
        means = (mean(runs[name, "families"][0][key] for name in sets if known.get(name)) for key in keys)
        print_table(["families", "mean"], [[key, f"{x:.3f}"] for key, x in zip(keys, means, strict=True)])
    if not models:
        return
    rated = [name for name in sets if known.get(name)] or sets
    columns = models + [x for x in known.get(rated[0], {}) if all(x in known[name] for name in rated)]
    table = np.array([[figure(name, model) for model in columns] for name in rated])
    rows = [
        [name, *(f"{x:.3f}" for x in row)]
        for name, row in zip([*rated, "**mean**"], [*table, table.mean(0)], strict=True)
    ]
    leads = [np.round(table[:, 0] - column, 3) for column in table.T[1:]]
    rows.append(
        [f"{models[0]} wins, ties, loses", "", *(f"{sum(x > 0)}, {sum(x == 0)}, {sum(x < 0)}" for x in leads)]
    )
    rows.append(["Wilcoxon's p", "", *(f"{wilcoxon(x).pvalue:.2g}" if x.any() else "" for x in leads)])
    for key in runs[sets[0], models[0]][0]:
        if key not in ("accuracy", "commit", "cpu") and all(
            key in each[0] for (_, x), each in runs.items() if x in models
        ):
            total = sum if key == "seconds" else mean
            cells = [f"{total(figure(name, model, key) for name in sets):.3f}" for model in models]
            rows.append([key, *cells, *[""] * (len(columns) - len(models))])
    print_table([f"{len(rated)} sets", *columns], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS[:2])
    parser.add_argument("--sets", nargs="+", help="by default, all in the folders")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--steps", type=int, help="of training, in place of the default")
    parser.add_argument("--robustness", action="store_true", help="also score disturbed test series")
    parser.add_argument("--out", type=Path, default=RESULTS / "archive.json")
    args = parser.parse_args()
    found = (path for folder in args.folders for path in sorted(folder.rglob("*_TRAIN.*")))
    paths = {x.name.split("_TRAIN")[0]: x for x in found if x.suffix in (".npz", ".ts", ".tsv")}
    if missing := [name for name in args.sets or () if name not in paths] or ([] if paths else ["NAME"]):
        parser.error(f"the folders have no {missing[0]}_TRAIN file.")

    record, runs, sets, warmed = Record(args.out), {}, args.sets or list(paths), functools.cache(warm_up)

    def measure(data, name, seed):
        warmed({"families": "one-pass", "command": "trained"}.get(name, name))
        return score(paths[data], name, seed, args)

    for seed, data, name in itertools.product(args.seeds, sets, args.models):
        key = f"{data}/{name}{f' for {args.steps} steps' * bool(args.steps)}/{seed}"
        runs.setdefault((data, name), []).append(
            record.get(key, functools.partial(measure, data, name, seed))
        )
    report(runs, sets, list(args.models))


if __name__ == "__main__":
    main()
