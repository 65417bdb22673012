"""A number for each step, live: a wandering rhythm's phase in pink noise, and BIDMC's heart rate.

    python benchmarks/step_numbers.py phase
    python benchmarks/step_numbers.py heart-rate --bidmc FILE.npz [--validate]

The file has x, (patients, steps, 2) at 125 Hz, and y, whose first column is the heart rate at 1 Hz. The best
linear filter is the causal one of 256 taps that least squares fits to the same training data.

The GRU is in the same network. Its filter bank is a GRU too, which can't start as tuned filters. The heart
rates are from the BIDMC PPG and Respiration Dataset (PhysioNet).
"""

import argparse
import functools
import json
import time
from pathlib import Path

import numpy as np
import step_rivals
import torch
from records import RESULTS, Record
from scipy.signal import lfilter

from wetcow_training.estimators import WetcowStepRegressor

_RATE, _TAPS = 250, 256


def rhythm(seed, steps=15_000, count=8):
    """Around 10 Hz, wandering by 2 Hz over a second or two, in pink noise of twice its power."""
    rng = np.random.default_rng(seed)
    drift = lfilter([np.sqrt(1 - 0.998**2)], [1, -0.998], rng.normal(size=(count, steps + 2000)))[:, 2000:]
    phase = 2 * np.pi * ((10 + 2 * drift).cumsum(1) / _RATE + rng.random((count, 1)))
    pink = np.fft.irfft(np.fft.rfft(rng.normal(size=(count, steps))) / np.arange(1, steps // 2 + 2) ** 0.5)
    return np.cos(phase) + pink / pink.std(), np.stack([np.cos(phase), np.sin(phase)], -1)


def phase(model, seed, args):
    (x, y), (new, true) = rhythm(0), rhythm(1 if args.validate else 2)
    if model == "linear":

        def taps(x):
            return np.lib.stride_tricks.sliding_window_view(np.pad(x, ((0, 0), (_TAPS - 1, 0))), _TAPS, 1)

        found = taps(new) @ np.linalg.lstsq(taps(x).reshape(-1, _TAPS), y.reshape(-1, 2))[0]
    else:
        options = {"layer": model} | args.options
        found = WetcowStepRegressor(True, random_state=seed, model_options=options).fit(x, y).predict(new)
    turn = (found @ [1, 1j]) * (true @ [1, -1j])
    return {"mean error, degrees": float(np.abs(np.angle(turn[:, _TAPS:], deg=True)).mean())}


def heart_rate(model, seed, args):
    """Every fifth patient tests, and the ones after those validate."""
    with np.load(args.bidmc) as file:
        x, rates = file["x"][:, : 125 * 480].astype(np.float32), file["y"][:, :480, 0]
    y, turn = np.full(x.shape[:2], np.nan), np.arange(len(x)) % 5
    y[:, 124::125] = rates
    new, train = turn == args.validate, turn > args.validate
    if model == "mean":
        found = np.nanmean(y[train])
    else:
        regressor = WetcowStepRegressor(
            True, random_state=seed, model_options={"layer": model} | args.options
        )
        found = regressor.fit(x[train], y[train]).predict(x[new])
    errors = (found - y[new])[:, 125 * 10 :]
    return {"RMSE": float(np.sqrt(np.nanmean(errors**2))), "MAE": float(np.nanmean(np.abs(errors)))}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=("phase", "heart-rate"))
    parser.add_argument("--bidmc", type=Path)
    parser.add_argument("--models", nargs="+", default=["wetcow", "gru"])
    parser.add_argument(
        "--validate", action="store_true", help="one seed, scored on other data than the test's"
    )
    parser.add_argument("--options", type=json.loads, default={}, help="model_options, with --validate")
    parser.add_argument("--out", type=Path, default=RESULTS / "step_numbers.json")
    args = parser.parse_args()
    torch.set_num_threads(1)
    step_rivals.register()
    task, plain = (phase, "linear") if args.task == "phase" else (heart_rate, "mean")

    def measure(model, seed):
        start = time.process_time()
        return task(model, seed, args) | {"seconds": time.process_time() - start}

    for model in plain, *args.models:
        if args.validate:
            print(model, args.options, measure(model, 0), flush=True)
        for seed in range(0 if args.validate else 1 if model == plain else 3):
            Record(args.out).get(f"{args.task}/{model}/{seed}", functools.partial(measure, model, seed))


if __name__ == "__main__":
    main()
