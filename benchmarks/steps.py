"""A label for each step: WETCOW beside other layers at equal parameters, on ECG and motion.

    python benchmarks/steps.py FOLDER [tune] [test] [ablations] [stability] [options]

FOLDER has these as NAME_TRAIN.npz and NAME_TEST.npz:

- QTDB: six classes in an ECG that is coded as four spike trains. Every step is scored (Laguna et al., 1997;
  coded and split by Yin, Corradi and Bohté, 2021).
- LUDB: P, QRS, T or none in a raw ECG at 500 Hz, on 50 new patients (Kalyakulina et al., 2020).
- HAPT: six activities and six transitions from a phone's motion sensors, on new subjects (Reyes-Ortiz et al.,
  2016). They all did the activities in one order, which a long crop can learn from.

`tune` gives each model nine short runs on QTDB, for each of the two networks, scored on a fifth of the
training file: three learning rates, four more time scales, and then each of the best two tripled. The rivals
get nine more on HAPT. LUDB takes the settings of QTDB's encoder. `test` trains on the whole training file:
WETCOW with its defaults, and each rival with what `tune` found. `stability` gives the single layer ten short
runs at a learning rate of 0.02.

All get the same optimiser. The rest of the recipe was designed with WETCOW in it, which favours it. The LIF
head reads potentials as well as spikes, the GRU and the LSTM start with gates of long memory, and the
convolutions have no filter bank. `recoveries` counts the times that a fit went back after it began to
diverge.
"""

import argparse
import functools
import statistics
import time
import warnings
from pathlib import Path

import numpy as np
import step_rivals
import torch
from records import RESULTS, Record

from wetcow_training.errors import DivergedError
from wetcow_training.estimators import WetcowStepClassifier
from wetcow_training.networks.sizes import count_parameters
from wetcow_training.recipe import RECIPES
from wetcow_training.tasks import StepClassification

MODELS = "wetcow", "kuramoto", "lif", "gru", "lstm", "convolutions"
# The data, whether the model is causal, and its network.
TASKS = {
    "QTDB layer": ("QTDB", True, "recurrent"),
    "QTDB encoder": ("QTDB", True, "encoder"),
    "LUDB": ("LUDB", False, "encoder"),
    "HAPT": ("HAPT", False, "encoder"),
}
# Changes to the single layer. Without mixing it is the papers' equation.
ABLATIONS = {
    "papers' equation": {"layer_options": {"mixing": 0}},
    "shifted": {"layer_options": {"frequency_shift": True}},
    **{name: {"ablation": name} for name in ("uncoupled", "no-beta", "gate-only")},
}
RATES, SCALES, SEEDS = (0.003, 0.01, 0.03), (0.25, 2, 4, 16), (0, 1, 2)
TUNING_STEPS = {"recurrent": 600, "encoder": 250}
LAYER_BUDGET = 2000


@functools.cache
def load(folder, name, part):
    """The series, their labels, and their subjects."""
    with np.load(folder / f"{name}_{part}.npz") as file:
        x, y = file["x"].astype(np.float32), file["y"].astype(np.int64)
        lengths, groups = file.get("lengths", [x.shape[1]] * len(x)), file.get("groups", np.arange(len(x)))
    y = np.where(y == 0, -1, y) if name == "HAPT" else y
    return (
        [a[:n] for a, n in zip(x, lengths, strict=True)],
        [a[:n] for a, n in zip(y, lengths, strict=True)],
        groups,
    )


def parts(folder, name, validating):
    x, y, groups = load(folder, name, "TRAIN")
    if not validating:
        return (x, y), load(folder, name, "TEST")[:2]
    held = np.isin(groups, np.unique(groups)[::5])
    return [
        [[a for a, out in zip(each, held, strict=True) if out == side] for each in (x, y)] for side in (0, 1)
    ]


def scores(model, x, y):
    task, tally = StepClassification(), 0
    for found, true in zip(model.predict_proba(x), y, strict=True):
        true = np.where(true < 0, -100, np.searchsorted(model.classes_, true))
        tally = tally + task.tally(torch.from_numpy(found)[None], torch.from_numpy(true)[None])
    return task.metrics(tally)


def sized(network):
    return {"network": network} | ({"parameter_budget": LAYER_BUDGET} if network == "recurrent" else {})


def run(folder, task, name, seed, validating=False, steps=None, **options):
    data, causal, network = TASKS[task]
    (x, y), held = parts(folder, data, validating)
    options = sized(network) | options
    if name == "convolutions":
        usual = WetcowStepClassifier(causal, max_steps=1, model_options={"network": network}).fit(x, y)
        own = {"augment": None, "label_smoothing": 0.0} | RECIPES[usual.network_.config].options["model"]
        RECIPES[name] = RECIPES[usual.network_.config]._replace(options={})
        options = own | {"parameter_budget": count_parameters(usual.network_)} | options | {"network": name}
    else:
        options["layer"] = name
    start = time.process_time()
    model = WetcowStepClassifier(causal, random_state=seed, max_steps=steps, model_options=options)
    model.validation_fraction *= network == "encoder" and not validating
    try:
        with warnings.catch_warnings(record=True, action="always") as doubts:
            model.fit(x, y)
    except DivergedError:
        return {"accuracy": 0.0, "diverged": True}
    found = {"seconds": time.process_time() - start, "parameters": count_parameters(model.network_)}
    found["recoveries"] = sum("began to diverge" in str(each.message) for each in doubts)
    if causal:  # A live signal goes on for far longer than a training series.
        found["accuracy_as_one_stream"] = model.score(*([np.concatenate(each)] for each in held))
    return found | scores(model, *held)


def tuned(record, folder, name, task):
    task = "QTDB encoder" if task == "LUDB" else task
    network = TASKS[task][2]

    def accuracy(rate, scale):
        options = {"learning_rate": rate, "layer_options": {"time_scale": scale}}
        measure = functools.partial(run, folder, task, name, 0, True, TUNING_STEPS[network], **options)
        return record.get(f"tune/{task if task == 'HAPT' else network}/{name}/{rate}/{scale}", measure)[
            "accuracy"
        ]

    rate = max(RATES, key=lambda rate: accuracy(rate, 1))
    scale = max((1, *SCALES), key=lambda scale: accuracy(rate, scale))
    rate, scale = max(
        (rate, scale), (round(3 * rate, 3), scale), (rate, 3 * scale), key=lambda x: accuracy(*x)
    )
    return {"learning_rate": rate, "layer_options": {"time_scale": scale}}


def summary(entries, prefix):
    runs = [entry for key, entry in entries.items() if key.startswith(prefix)]
    diverged, runs = (
        sum("diverged" in each for each in runs),
        [each for each in runs if "diverged" not in each],
    )
    if not runs:
        return "diverged" * bool(diverged)
    accuracies = [each["accuracy"] for each in runs]
    means = {
        key: statistics.mean(each.get(key, 0) for each in runs)
        for key in runs[0]
        if key not in ("commit", "cpu")
    }
    spread = statistics.stdev(accuracies) if len(runs) > 1 else 0
    rest = ", ".join(f"{key} {x:.3f}" for key, x in means.items() if "f1" in key or "stream" in key)
    rest += f", {diverged} more diverged" * bool(diverged)
    return "{accuracy:.3f} ± {0:.3f}, {1}, {parameters:.0f} parameters, {seconds:.0f} s".format(
        spread, rest, **means
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "jobs", nargs="*", help="tune, test, ablations or stability. With none, print the tables."
    )
    parser.add_argument("--models", nargs="+", default=MODELS, choices=MODELS)
    parser.add_argument("--out", type=Path, default=RESULTS / "steps.json")
    args = parser.parse_args()
    record, folder = Record(args.out), args.folder
    torch.set_num_threads(1)
    step_rivals.register()
    for name in args.models if "tune" in args.jobs else ():
        for task in ("QTDB layer", "QTDB encoder", "HAPT")[: 2 + (name != "wetcow")]:
            print(name, task, tuned(record, folder, name, task))
    for seed in SEEDS if "test" in args.jobs else ():
        for name in args.models:
            for task in TASKS:
                options = {} if name == "wetcow" else tuned(record, folder, name, task)
                record.get(
                    f"test/{task}/{name}/{seed}", functools.partial(run, folder, task, name, seed, **options)
                )
    for seed in SEEDS if "ablations" in args.jobs else ():
        for name in ABLATIONS:
            measure = functools.partial(run, folder, "QTDB layer", "wetcow", seed, **ABLATIONS[name])
            record.get(f"test/QTDB layer/{name}/{seed}", measure)
    for seed in range(10) if "stability" in args.jobs else ():
        measure = functools.partial(run, folder, "QTDB layer", "wetcow", seed, True, 600, learning_rate=0.02)
        record.get(f"stability/{seed}", measure)
    print("stability", summary(record.entries(), "stability/"))
    for task in TASKS:
        for name in *MODELS, *ABLATIONS:
            if line := summary(record.entries(), f"test/{task}/{name}/"):
                print(f"{task:13} {name:13} {line}")


if __name__ == "__main__":
    main()
