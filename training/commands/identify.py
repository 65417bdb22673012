"""`wetcow identify`."""

import sys
import time
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from wetcow_torch.systems.modes import KINDS

from ..checkpoints import BEST
from ..errors import InputError
from ..estimators import WetcowSystem
from ..files import read_driven
from ..outputs import check_folder, output_folder, write_figure, write_results
from .plain_parser import PlainParser

_CHOICES = {"modes": int, "terms": int, "penalty": float}


def _parse(args: list[str]) -> Namespace:
    parser = PlainParser(
        "identify", "Fit a small model of a physical system, which runs free from its input."
    )
    add, files = parser.add_argument, dict[str, Any](type=Path, nargs="+", metavar="FILE")
    add(
        "--data.source",
        dest="source",
        required=True,
        help="tables, .npz or .mat files, each a record",
        **files,
    )
    add("--data.test_source", dest="test_source", default=[], help="records to score and draw", **files)
    add(
        "--data.inputs",
        dest="inputs",
        default="",
        help="columns or arrays, with commas (default: u, u1, input)",
    )
    add("--data.outputs", dest="outputs", default="", help="likewise (default: y, y1, output)")
    add("--data.dt", dest="dt", type=float, help="the time between samples, if the file has no times or rate")
    for name, kind in _CHOICES.items():
        add(f"--model.{name}", dest=name, type=kind, help="default: chosen on the end of each record")
    add("--model.kind", dest="kind", choices=KINDS, help="of term (default: chosen likewise)")
    add("--max_seconds", type=float, default=240.0, help="the time budget (default: 240)")
    add("--seed_everything", type=int, default=0, help="default: 0")
    add("--threads", type=int, default=1, help="default: 1")
    return parser.parse_args(args)


def _fit(options: Namespace) -> tuple[WetcowSystem, dict[str, Any], Any]:
    names = [[x.strip() for x in each.split(",") if x.strip()] for each in (options.inputs, options.outputs)]
    paths = [path.expanduser() for path in (*options.source, *options.test_source)]
    first, *_ = records = [read_driven(path, *names) for path in paths]
    for path, record in zip(paths, records, strict=True):
        if record[2:4] != first[2:4] or not np.isclose(record.dt or 0, first.dt or 0, rtol=0.01, atol=0):
            raise InputError(f"{path} has other signals or another rate than {paths[0]}. Give all the same.")
    train, test, dt = records[: len(options.source)], records[len(options.source) :], options.dt or first.dt
    apart = f"{dt:g} apart" if dt else "with no times, so frequencies are in cycles a sample (give --data.dt)"
    steps = sum(len(each.u) for each in train)
    print(
        f"From {', '.join(first.inputs)} to {', '.join(first.outputs)}: {steps:,} samples, {apart}.",
        flush=True,
    )
    choices = {name: getattr(options, name) for name in (*_CHOICES, "kind", "max_seconds")}
    system, began = WetcowSystem(options.seed_everything, **choices), time.perf_counter()
    system.fit([each.u for each in train], [each.y for each in train], dt)
    system._layout = system._layout._replace(channel_names=tuple(first.inputs))
    system.network_.design = system.network_.design._replace(class_names=first.outputs)
    result = {
        "model": "system", "seed": options.seed_everything, "parameters": system.n_parameters_,
        "modes": system.modes_, "terms": system.terms_, "kind": system.kind_, "dt": dt,
        "frequencies": system.frequencies_.tolist(), "damping_ratios": system.damping_ratios_.tolist(),
        "val_r2": system.validation_score_, "train_seconds": time.perf_counter() - began, "options": choices,
    }  # fmt: skip
    for part, some in ("train", train), ("test", test):
        if some:
            errors = np.concatenate([system.predict(each.u) - each.y for each in some])
            result[f"{part}_rmse"] = np.sqrt(np.nanmean(errors**2, 0)).tolist()
    return system, result, system.plot(*(test or train)[0][:2])


def run(args: list[str]) -> None:
    options = _parse(args)
    check_folder(options.out, "identify")
    torch.set_num_threads(max(options.threads, 1))
    with warnings.catch_warnings(record=True) as doubts:
        try:
            system, result, figure = _fit(options)
        except ValueError as error:
            raise InputError(str(error)) from error
    for doubt in dict.fromkeys(str(each.message) for each in doubts):
        print(f"Warning: {doubt}", file=sys.stderr)
    sizes = f"{system.modes_} modes and {system.terms_} terms ({system.kind_})"
    print(f"{sizes}, {system.n_parameters_:,} parameters, in {result['train_seconds']:.0f} s.")
    for frequency, ratio in zip(result["frequencies"], result["damping_ratios"], strict=True):
        print(
            f"  frequency {frequency:.4g}, damping ratio {ratio:.3g}"
            if frequency
            else "  a lag, with no frequency"
        )
    scores = [f"held-out R² {result['val_r2']:.6f}"]
    scores += [
        f"{x[:-5]} RMSE {', '.join(f'{e:.3g}' for e in result[x])}" for x in result if x.endswith("_rmse")
    ]
    with output_folder(options.out, "identify") as folder:
        system.save(folder / BEST)
        write_figure(folder / "system.png", figure)
        write_results(folder, [result])
    print(f"Free runs: {'; '.join(scores)}. Output is in {folder}.")
