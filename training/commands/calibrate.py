"""`wetcow calibrate`."""

import math
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..calibration import fitting, scores
from ..calibration.model import NetworkModel, is_model
from ..calibration.picture import draw
from ..calibration.subjects import check_distinct, read_subject
from ..errors import DivergedError, InputError
from ..outputs import RESULTS, check_folder, output_folder, write_figure, write_results, write_whole
from . import connectome
from .plain_parser import PlainParser

_MAX_REGIONS = 2000  # Connectivity is dense, whatever the connectome is.
_SWEEP_SHARE = 1 / 20  # of the scored run's duration, for each coupling


def run(args: list[str]) -> None:
    options, began = _parse(args), time.perf_counter()
    check_folder(options.out, "calibrate")
    recipe = fitting.Recipe(steps=options.steps, duration=options.duration, beta=options.beta == "fit")
    weights, uniform = _read_network(options, recipe)
    training, test = _read_subjects(options, len(weights))
    mean, seeds = scores.mean_connectivity(training), fitting.Seeds(options.seed)

    try:
        sweep = fitting.sweep_coupling(uniform, training, _SWEEP_SHARE * options.score_duration, seeds)
        coupling = max(sweep, key=sweep.__getitem__)
        print(f"Global coupling: {coupling:g} is the best from {min(sweep):g} to {max(sweep):g}.", flush=True)
        swept = fitting.coupled(uniform, coupling)
        model, history = fitting.fit_by_gradient(swept, mean, recipe, seeds)
        print(f"Scoring on {options.score_duration:,.0f} units of time with fresh noise.", flush=True)
        before, after = (
            fitting.long_run_connectivity(m, options.score_duration, seeds) for m in (swept, model)
        )
    except RuntimeError as error:
        if "simulation failed" not in str(error):
            raise
        raise DivergedError(f"{str(error).split('. ')[0]}. Try another --seed, or --beta zero.") from error

    def result(name: str, matrix: np.ndarray, **details: Any) -> dict[str, Any]:
        return {
            "model": name,
            **_scored("train", matrix, training),
            **_scored("test", matrix, test),
            **details,
        }

    diffusion, diffusion_time = scores.linear_diffusion(weights, training)
    settings = {key: value for key, value in vars(options).items() if key != "out"}
    results = [
        result("structural matrix", scores.undirected(weights)),
        result("linear diffusion", diffusion, diffusion_time=diffusion_time),
        result("training subjects' mean", mean),
        result("network, coupling only", before, coupling=coupling),
        result("fitted network", after, coupling=coupling, sweep=list(sweep.items()), history=history),
    ]
    results[-1] |= {"options": settings, "seconds": time.perf_counter() - began}
    _print_scores(results)
    shown = test or training
    whose = f"{len(shown)} {'unseen' if test else 'training'} subject{'s' * (len(shown) > 1)}"
    with output_folder(options.out, "calibrate") as folder:
        _save(folder, model, after, results)
        write_figure(folder / "fc.png", draw(scores.mean_connectivity(shown), after, whose, results), 110)
    print(f"Wrote model.npz, fc.npy, fc.png and {RESULTS} in {folder}.")
    print(f"To run the model: wetcow simulate {folder / 'model.npz'}")


def _parse(args: list[str]) -> Namespace:
    parser = PlainParser(
        "calibrate",
        "Fit a noisy network on a connectome to subjects' functional connectivity: the coupling first, "
        "then each region's constants and each edge's gain by gradient. Durations are in model time.",
    )
    add, recipe = parser.add_argument, fitting.Recipe()
    files: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "FILE"}
    add("connectome", metavar="MATRIX", help=connectome.FORMATS)
    add(
        "--activity",
        required=True,
        help="recordings to fit, one a subject: .mat, .npy, .npz or text",
        **files,
    )
    add("--test_activity", "--test-activity", help="recordings that are only scored", **files)
    add(
        "--activity_key", "--activity-key", metavar="KEY", help="the variable, if the recordings have several"
    )
    add(
        "--activity_rows",
        "--activity-rows",
        choices=("time", "regions"),
        help="what a recording's rows are (default: the regions, if there are as many as in the connectome)",
    )
    connectome.add_options(parser)
    add("--beta", choices=("fit", "zero"), default="fit", help="zero gives Hopf-like modes (default: fit)")
    add("--steps", type=int, default=recipe.steps, help="gradient steps (default: %(default)s)")
    add(
        "--duration",
        type=float,
        default=recipe.duration,
        help="simulated in each step (default: %(default)g)",
    )
    add(
        "--score_duration",
        "--score-duration",
        type=float,
        default=40_000.0,
        help="simulated afresh for the score and fc.npy (default: %(default)g)",
    )
    add("--seed", type=int, default=0, help="for the noise (default: %(default)s)")
    options = parser.parse_args(args)

    connectome.check_numbers(options)
    for name, least, most in (("steps", 0, 10**6), ("duration", 10, 10**5), ("score_duration", 200, 10**7)):
        if not least <= (value := getattr(options, name)) <= most:
            raise InputError(f"--{name} is {value:g}; expected {least:,} to {most:,}.")
    return options


def _read_network(options: Namespace, recipe: fitting.Recipe) -> tuple[np.ndarray, NetworkModel]:
    """The weights, and the same mode in every region of them."""
    if is_model(Path(options.connectome).expanduser()):
        raise InputError(
            f"{options.connectome} is a calibrated model; expected a connectome. Name its matrix."
        )
    edges, delays, nodes = connectome.read_connectome(options)
    if not 3 <= edges.shape[0] <= _MAX_REGIONS or not edges.nnz or edges.dtype.kind == "c":
        raise InputError(
            f"{options.connectome} has {edges.shape[0]:,} regions and {edges.nnz:,} edges of {edges.dtype}; "
            f"expected 3 to {_MAX_REGIONS:,} regions, joined by real weights. Name another matrix."
        )
    if delays is not None and (longest := delays.data.max()) > options.duration:
        raise InputError(
            f"The longest delay is {longest:.3g} units of model time; expected less than --duration "
            f"{options.duration:g}. Check that the lengths are in mm, and raise --speed or --time_unit."
        )
    if nodes:
        listed = ", ".join(nodes[:5]) + ", ..." * (len(nodes) > 5)
        print(f"Note: each recording's regions must be in the edge list's order: {listed}.")
    weights = edges.toarray(order="C")
    dense_delays = None if delays is None else torch.from_numpy(delays.toarray(order="C"))
    time_unit = options.time_unit or connectome.TIME_UNIT
    return weights, fitting.uniform_model(torch.from_numpy(weights), dense_delays, time_unit, recipe)


def _read_subjects(options: Namespace, regions: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The connectivity of each training subject, and of each test subject."""
    subjects, count = [], len(options.activity)
    for index, file in enumerate(options.activity + options.test_activity):
        subjects.append(read_subject(file, regions, options.activity_key, options.activity_rows))
        print(f"{'Fit' if index < count else 'Test'} {file}: {subjects[-1].reading}.", flush=True)
    check_distinct(subjects)
    matrices = [subject.connectivity for subject in subjects]
    return matrices[:count], matrices[count:]


def _scored(part: str, matrix: np.ndarray, subjects: list[np.ndarray]) -> dict[str, Any]:
    each = [scores.score(matrix, measured) for measured in subjects]
    return {f"{part}_score": math.fsum(each) / len(each) if each else None, f"{part}_scores": each}


def _print_scores(results: list[dict[str, Any]]) -> None:
    tested = bool(results[0]["test_scores"])
    print("\nCorrelation with each subject's functional connectivity, averaged over subjects:")
    print(f"{'':24}{'training':>9}" + f"{'unseen':>9}  {'their range'}" * tested)
    for result in results:
        line = f"{result['model']:24}{result['train_score']:9.3f}"
        if each := result["test_scores"]:
            line += f"{result['test_score']:9.3f}  {min(each):.3f} to {max(each):.3f}"
        print(line)
    if not tested:
        print("Note: these subjects were fitted, which flatters the scores. Give others as --test_activity.")
    print()


def _save(folder: Path, model: NetworkModel, connectivity: np.ndarray, results: list[dict[str, Any]]) -> None:
    model.save(folder / "model.npz")
    write_whole(folder / "fc.npy", lambda file: np.save(file, connectivity))
    write_results(folder, results)
