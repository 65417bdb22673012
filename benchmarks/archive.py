"""Score classifiers on a folder of UCR and UEA sets: NAME_TRAIN and NAME_TEST, as .npz, .ts or .tsv.

Each run is added to the --out file as it ends, and one that is already there is not repeated.
"""

import argparse
import csv
import itertools
import json
import time
from pathlib import Path
from statistics import mean, stdev
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from timing import hardware, print_table

from wetcow_torch._files import Expected, read_series
from wetcow_training.estimators import WetcowClassifier

Run = dict[str, Any]
OPTIONS: dict[str, dict[str, Any]] = {
    "trained": {},
    **{layer: {"layer": layer} for layer in ("gru", "lstm", "kuramoto", "lif")},
    **{
        ablation: {"ablation": ablation}
        for ablation in ("uncoupled", "no-beta", "gate-only", "near-critical")
    },
}
MODELS = ["one-pass", "minirocket", *OPTIONS]


class MiniRocket:
    """aeon's, with its defaults. It takes one length only, so series are padded with their last value."""

    def __init__(self, seed: int) -> None:
        from aeon.classification.convolution_based import MiniRocketClassifier

        self.model = MiniRocketClassifier(random_state=seed)

    def _array(self, series: list[np.ndarray]) -> np.ndarray:
        cut = [each[: self.steps] for each in series]
        return np.stack([np.pad(each, ((0, self.steps - len(each)), (0, 0)), "edge").T for each in cut])

    def fit(self, series: list[np.ndarray], labels: np.ndarray) -> None:
        self.steps = max(map(len, series))
        self.model.fit(self._array(series), labels)

    def predict(self, series: list[np.ndarray], dt: float | None = None) -> np.ndarray:
        return self.model.predict(self._array(series if dt is None else refilled(series, dt)))


def refilled(series: list[np.ndarray], dt: float) -> list[np.ndarray]:
    """Interpolated back to steps of 1."""
    return [
        np.stack([np.interp(np.arange(dt * len(x)), dt * np.arange(len(x)), channel) for channel in x.T], 1)
        for x in series
    ]


def build(name: str, seed: int, steps: int | None) -> Any:
    if name == "minirocket":
        return MiniRocket(seed)
    method: Any = "one-pass" if name == "one-pass" else "trained"
    return WetcowClassifier(method, random_state=seed, max_steps=steps, model_options=OPTIONS.get(name))


def one_thread() -> None:
    """Before every run, since MiniRocket's kernels change the number of threads that torch has."""
    torch.set_num_threads(1)
    threadpool_limits(1)


def warm_up(name: str) -> None:
    """Keep compilation out of the times. Raises ImportError if the model's package is missing."""
    for channels, lengths in (1, [32] * 4), (2, [30, 31, 32, 33]):
        series = [np.random.default_rng(n).normal(size=(n, channels)).astype(np.float32) for n in lengths]
        model = build(name, 0, 1)
        model.fit(series, np.arange(4) % 2)
        model.predict(series)


def disturbed(model: Any, train: list[np.ndarray], test: list[np.ndarray]) -> dict[str, np.ndarray]:
    """Predictions for test series that were changed in ways that training did not show."""
    rng, samples = np.random.default_rng(0), np.concatenate(train)
    centre, size, halved = samples.mean(0), samples.std(0), [each[::2] for each in test]
    return {
        **{
            f"noise {level}": model.predict([x + level * size * rng.normal(size=x.shape) for x in test])
            for level in (0.03, 0.1)
        },
        **{
            f"gain {gain}": model.predict([centre + gain * (x - centre) for x in test]) for gain in (0.7, 1.4)
        },
        "half rate, dt": model.predict(halved, dt=2.0),
        "half rate, interpolated": model.predict(refilled(halved, 2.0)),
    }


def score(path: Path, name: str, seed: int, args: argparse.Namespace) -> Run:
    train, test = (
        read_series(path.with_name(path.name.replace("_TRAIN", x)), Expected()) for x in ("_TRAIN", "_TEST")
    )
    one_thread()
    model, start = build(name, seed, args.steps), time.process_time()
    model.fit(train.values, np.array(train.labels))
    predictions = {"accuracy": model.predict(test.values)}
    seconds = time.process_time() - start
    if args.robustness:
        predictions |= disturbed(model, train.values, test.values)
    scores = {
        key: round(float(np.mean(found == np.array(test.labels))), 4) for key, found in predictions.items()
    }
    return {"seconds": round(seconds, 2), **scores}


def report(runs: list[Run], published: Path | None) -> None:
    sets, models = (list(dict.fromkeys(run[key] for run in runs)) for key in ("set", "model"))
    others: dict[str, dict[str, str]] = {}
    if published:
        others = {row.pop("data set"): row for row in csv.DictReader(published.read_text().splitlines())}
    rivals = [
        key
        for key in next(iter(others.values()), {})
        if all(others.get(s, {}).get(key, "")[:1].isdigit() for s in sets)
    ]

    def cell(model: str, chosen: list[str], key: str = "accuracy") -> str:
        """The mean over the chosen sets, and its deviation over the seeds that ran on them all."""
        by_seed: dict[int, list[float]] = {}
        for run in runs:
            if run["model"] == model and run["set"] in chosen and key in run:
                by_seed.setdefault(run["seed"], []).append(run[key])
        means = [mean(values) for values in by_seed.values() if len(values) == len(chosen)]
        if not means or key == "seconds":
            return f"{len(chosen) * mean(means):.1f}" if means else ""
        return f"{mean(means):.3f}" + (f" ± {stdev(means):.3f}" if len(means) > 1 else "")

    rows = [
        [title, *(cell(model, chosen) for model in models)]
        + [f"{mean(float(others[name][rival]) for name in chosen):.3f}" for rival in rivals]
        for title, chosen in [*((name, [name]) for name in sets), ("**mean**", sets)]
    ]
    blank = [""] * len(rivals)
    rows.append(["seconds in all", *(cell(model, sets, "seconds") for model in models), *blank])
    longest = (max(run["seconds"] for run in runs if run["model"] == model) for model in models)
    rows.append(["seconds for the slowest set", *(f"{seconds:.1f}" for seconds in longest), *blank])
    print_table(["accuracy", *models, *rivals], rows)
    if keys := list(
        dict.fromkeys(key for run in runs for key in run if key.startswith(("noise", "gain", "half")))
    ):
        print_table(
            ["mean accuracy", *models], [[key, *(cell(m, sets, key) for m in models)] for key in keys]
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS[:3])
    parser.add_argument("--sets", nargs="+", help="by default, all in the folder")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--steps", type=int, help="of training, in place of the default")
    parser.add_argument("--robustness", action="store_true", help="also score disturbed test series")
    parser.add_argument(
        "--published", type=Path, help='a CSV file with a column "data set", and one for each method'
    )
    parser.add_argument("--out", type=Path, help="a JSON file of runs")
    args = parser.parse_args()
    paths = {path.name.split("_TRAIN")[0]: path for path in sorted(args.folder.rglob("*_TRAIN.*"))}
    paths = {name: path for name, path in paths.items() if path.suffix in (".npz", ".ts", ".tsv")} or paths
    if missing := [name for name in args.sets or () if name not in paths] or ([] if paths else ["NAME"]):
        parser.error(f"{args.folder} has no {missing[0]}_TRAIN file.")

    one_thread()
    stored = {
        "hardware": hardware(),
        "seconds": "CPU time to fit and predict",
        "steps": args.steps,
        "runs": [],
    }
    if args.out and args.out.exists():
        stored = json.loads(args.out.read_text())
        if stored["steps"] != args.steps:
            parser.error(f"{args.out} has runs with --steps {stored['steps']}. Name another file.")
    runs: Any = stored["runs"]
    ready = []
    for name in args.models:
        try:
            warm_up(name)
            ready.append(name)
        except ImportError as error:
            print(f"{name} is skipped: {error}")
    for seed, data, name in itertools.product(args.seeds, args.sets or paths, ready):
        if not any((run["seed"], run["set"], run["model"]) == (seed, data, name) for run in runs):
            runs.append({"set": data, "model": name, "seed": seed, **score(paths[data], name, seed, args)})
            print(runs[-1], flush=True)
            if args.out:
                args.out.write_text(
                    json.dumps(stored).replace('{"set"', '\n{"set"').replace(", \n", ",\n") + "\n"
                )
    print(f"\n{stored['hardware']}\n")
    report(runs, args.published)


if __name__ == "__main__":
    main()
