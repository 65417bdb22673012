"""`wetcow identify`."""

import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from jsonargparse.typing import PositiveInt

from wetcow_torch.systems.modes import KINDS

from ..checkpoints import BEST
from ..errors import InputError
from ..estimators import WetcowSystem
from ..files import read_driven
from ..outputs import check_folder, output_folder, write_figure, write_results, write_whole
from .config_files import separate_configs
from .parsers import TerseParser, check_seed


def _parse(args: list[str]) -> tuple[Any, str]:
    """The options, and a config that repeats them."""
    parser = TerseParser(
        prog="wetcow identify",
        description="Fit a small model of a physical system, from its input and output.",
    )
    add, files = parser.add_argument, dict[str, Any](type=str, nargs="+", metavar="FILE")
    add("--config", action="config", help="A YAML file of these options.")
    add("--out", type=str | None, metavar="DIR", help="A new or empty output folder.")
    add("--data.source", required=True, help="Tables, .npz or .mat files, each a record.", **files)
    add("--data.test_source", help="Records to score and draw.", **files)
    add("--data.inputs", type=str, default="", help="Columns or arrays, with commas. Else u, u1 or input.")
    add("--data.outputs", type=str, default="", help="Likewise. Else y, y1 or output.")
    add("--data.time_column", type=int | str | None, help="A table's times, if not obvious. 0 is none.")
    add("--data.dt", type=float | None, help="The time between samples, if the file has no times or rate.")
    for name, kind in ("modes", int), ("terms", int), ("penalty", float):
        add(f"--model.{name}", type=kind | None, help="Null leaves it to the held-out end of each record.")
    add("--model.kind", type=str | None, help=f"Of term, likewise. Or one of {', '.join(KINDS)}.")
    add("--max_seconds", type=float, default=240.0, help="The time budget.")
    add("--seed_everything", type=int, default=0, help="Decides where new modes and terms start.")
    add("--threads", type=PositiveInt, default=1, help="CPU threads.")
    options = parser.parse_args([arg for some in separate_configs(args) for arg in some])
    check_seed(options.seed_everything)
    saved = options.clone()
    saved.out = None
    return options, parser.dump(saved)


def _fit(options: Any) -> tuple[WetcowSystem, dict[str, Any], Any]:
    data = options.data
    inputs, outputs = (
        [x.strip() for x in each.split(",") if x.strip()] for each in (data.inputs, data.outputs)
    )
    paths = [Path(path).expanduser() for path in (*data.source, *(data.test_source or ()))]
    first, *_ = records = [read_driven(path, inputs, outputs, data.time_column) for path in paths]
    for path, record in zip(paths, records, strict=True):
        if record[2:4] != first[2:4] or not np.isclose(record.dt or 0, first.dt or 0, rtol=0.01, atol=0):
            raise InputError(f"{path} has other signals or another rate than {paths[0]}. Give all the same.")
    train, test = records[: len(data.source)], records[len(data.source) :]
    dt, steps = first.dt if data.dt is None else data.dt, sum(len(each.u) for each in train)
    apart = f"{dt:g} apart" if dt else "with no times, so frequencies are in cycles a sample (give --data.dt)"
    signals = f"From {', '.join(first.inputs)} to {', '.join(first.outputs)}"
    print(f"{signals}: {steps:,} samples, {apart}.", flush=True)
    system = WetcowSystem(options.seed_everything, max_seconds=options.max_seconds, **options.model.as_dict())
    began = time.perf_counter()
    system.fit([each.u for each in train], [each.y for each in train], dt)
    system._layout = system._layout._replace(channel_names=tuple(first.inputs))
    system.network_.design = system.network_.design._replace(class_names=first.outputs)
    result = {
        "model": "system", "seed": options.seed_everything, "parameters": system.n_parameters_,
        "modes": system.modes_, "terms": system.terms_, "kind": system.kind_, "dt": dt,
        "frequencies": system.frequencies_.tolist(), "damping_ratios": system.damping_ratios_.tolist(),
        "val_r2": system.validation_score_, "train_seconds": time.perf_counter() - began,
    }  # fmt: skip
    for part, some in ("train", train), ("test", test):
        if some:
            errors = np.concatenate([system.predict(each.u) - each.y for each in some])
            result[f"{part}_rmse"] = np.sqrt(np.nanmean(errors**2, 0)).tolist()
    return system, result, system.plot(*(test or train)[0][:2])


def run(args: list[str]) -> None:
    options, config = _parse(args)
    check_folder(options.out, "identify")
    torch.set_num_threads(options.threads)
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
        mode = f"frequency {frequency:.4g}, damping ratio {ratio:.3g}"
        print(f"  {mode if frequency else 'a lag, with no frequency'}")
    scores = [f"held-out R² {result['val_r2']:.6f}"]
    scores += [
        f"{x[:-5]} RMSE {', '.join(f'{e:.3g}' for e in result[x])}" for x in result if x.endswith("_rmse")
    ]
    with output_folder(options.out, "identify") as folder:
        write_whole(folder / "config.yaml", config)
        system.save(folder / BEST)
        write_figure(folder / "system.png", figure)
        write_results(folder, [result])
    print(f"Free runs: {'; '.join(scores)}. Output is in {folder}.")
