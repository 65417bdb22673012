"""`wetcow predict`."""

import contextlib
import csv
import re
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TextIO, cast

import torch
from jsonargparse import ArgumentParser, Namespace

from ..checkpoints import Checkpoint
from ..data import labelled
from ..data.examples import Examples, Part
from ..data.loaders import evaluation_batches, gathered, moved
from ..data.scan import scan
from ..errors import InputError
from ..files import Expected, Recordings
from ..outputs import check_folder, output_folder, replacing, write_figure
from ..predictor import Predictor
from . import devices, pipe, step_tables
from .parsers import TerseParser, add_common_arguments
from .trained import Trained, add_checkpoint_argument

_SUMMARY = """Label each series in --data.source. --out is a new .csv file, or a folder for predictions.csv.

For a model that labels each step, a folder also gets segments.csv and labels.png.
With --data.source - a causal model answers rows from a pipe, as they come.
"""
# What a spreadsheet would run, and an apostrophe, so that removing a first one always gives the label back.
_NEEDS_APOSTROPHE = re.compile(r"\s*[=+\-@＝＋－＠']|[\t\r]")
_PLAIN_NUMBER = re.compile(r"-\d+(\.\d+)?", re.ASCII)


def _add_own_arguments(parser: ArgumentParser) -> None:
    add_checkpoint_argument(parser)
    parser.add_argument(
        "--segments", type=bool, default=False, help="Write events, and no row for each step."
    )


def _parse(args: list[str]) -> tuple[Namespace, Callable[[], torch.device]]:
    """The options that were given, and a way to find the device.

    Most command lines need only the options that are declared without Lightning. Any other goes to the whole
    parser, and so does any mistake, so that it alone refuses.
    """
    parser = TerseParser(add_help=False)
    add_common_arguments(parser)
    _add_own_arguments(parser)
    with contextlib.suppress(InputError):
        return parser.parse_args(args, defaults=False), devices.usual_device

    from .trained_options import TrainedOptions

    options = TrainedOptions("predict", args, _SUMMARY, _add_own_arguments)
    new_trainer = partial(options.new_trainer, logger=False, devices=1, num_nodes=1, strategy="auto")
    return options.given, lambda: new_trainer().strategy.root_device


def run(args: list[str]) -> None:
    flags, find_device = _parse(args)
    if flags.get("threads") is not None:
        torch.set_num_threads(flags.threads)
    saved = Trained[Predictor](flags, lambda task: partial(Predictor, task))
    out, segments, model, given = flags.get("out"), flags.get("segments"), saved.model, saved.given_data
    if (
        source := saved.new_file("source", "test_source") or given.get("source") or given.get("test_source")
    ) is None:
        raise InputError("there is nothing to label. Name a file with --data.source.")
    if segments and not (model.hparams["per_step"] and saved.checkpoint.task == "classification"):
        raise InputError("--segments needs a model that gives each step a class. Leave it out.")
    if source == "-":
        if out or not model.hparams["per_step"]:
            raise InputError(
                "a pipe needs a causal model for steps, and no --out. Send its output to a file with >."
            )
        live = step_tables.live_of(model, saved.checkpoint.data_facts).check_causal(step_tables.FIT_CAUSAL)
        return _write_rows(sys.stdout, pipe.answer_rows(live, sys.stdin, bool(segments)), flush=True)
    file = Path(out).expanduser() if out and out.lower().endswith(".csv") else None
    if file is None:
        check_folder(out, "predict")
    elif file.exists():
        raise InputError(f"--out {file} already exists. Name a new one: earlier output is never overwritten.")

    per_step = model.hparams["per_step"]
    has_segments = per_step and saved.checkpoint.task == "classification"

    part: Part
    if saved.checkpoint.data_facts.get("series", True):
        recordings = saved.read(source, False)
        part = labelled.as_series(recordings, None)
    else:
        recordings = labelled.read(Path(source).expanduser(), Expected(labels=False))
        part = _images(recordings, saved.checkpoint)

    device = find_device()
    print(devices.describe(device), flush=True)
    model.to(device)
    batches = (moved(batch, device) for batch in evaluation_batches(part, None))
    answers: Any
    with torch.inference_mode():
        found = ((model(inputs, *timing), timing) for inputs, _, *timing in batches)
        if per_step:
            answers = [x[:n] for some, timing in found for x, n in zip(some.cpu(), timing[0], strict=True)]
        else:
            answers = gathered((some for some, _ in found), part.size)
    if (lost := next((i for i, each in enumerate(answers) if not each.isfinite().all()), None)) is not None:
        raise InputError(
            f"{source}, {recordings.places[lost]}: the scores overflow, because the values are "
            "far outside the training set's range. Look for outliers or another unit."
        )
    names: list[Any] = recordings.names or list(range(1, len(answers) + 1))
    tables: dict[str, Iterable[list[Any]]] = {}
    classes = model.hparams["class_names"]
    if not per_step:
        tables["predictions.csv"] = _series_rows(model, names, answers, part)
    else:
        live = step_tables.live_of(model.cpu(), saved.checkpoint.data_facts)
        live.network.warn_if_far(cast(Any, part).values)
        if not segments:
            tables["predictions.csv"] = step_tables.step_rows(model, live, recordings, names, answers)
        if has_segments:
            tables["segments.csv"] = step_tables.segment_rows(live, recordings, names, answers)
    # Excel reads UTF-8 only after a byte-order mark, which other programs are better off without.
    encoding = "utf-8" if all(str(each).isascii() for each in (*names, *(classes or ()))) else "utf-8-sig"
    if file is None:
        with output_folder(out, "predict") as folder:
            for name, rows in tables.items():
                _write_csv(folder / name, rows, encoding)
            if per_step:
                write_figure(folder / "labels.png", step_tables.picture(model, recordings, answers[0]))
        written = ", ".join(str(folder / name) for name in [*tables, *["labels.png"] * per_step])
    else:
        file.parent.mkdir(parents=True, exist_ok=True)
        _write_csv(file, next(iter(tables.values())), encoding)
        written = str(file)
    count = sum(map(len, answers)) if per_step else len(answers)
    print(f"Wrote {count:,} predictions for {source}{recordings.note} to {written}.")


def _images(recordings: Recordings, checkpoint: Checkpoint) -> Examples:
    """An array of (images, height, width), read as the training images were."""
    advice = "The model was trained on images: give a .npz or .npy of (images, height, width), from 0 to 1."
    if len({each.shape for each in recordings.values}) > 1:
        raise InputError(f"{recordings.path}: its rows differ in length. {advice}")
    images = torch.stack([torch.from_numpy(each) for each in recordings.values])
    if not ((images >= 0) & (images <= 1)).all():
        raise InputError(f"{recordings.path}: has values from {images.min():g} to {images.max():g}. {advice}")
    order, size = checkpoint.data_options["order"], checkpoint.data_options["size"]
    inputs = scan(images, order, size)
    found = inputs.shape[-2], inputs.shape[1 if order == "image" else -1]
    if found != (checkpoint.data_facts["steps"], checkpoint.model_options["input_size"]):
        raise InputError(f"{recordings.path}: {tuple(images.shape[1:])} is not the training size. {advice}")
    return Examples(inputs, torch.zeros(len(inputs)))


def _as_text(cell: str) -> str:
    return "'" + cell if _NEEDS_APOSTROPHE.match(cell) and not _PLAIN_NUMBER.fullmatch(cell) else cell


def _series_rows(model: Predictor, names: list[Any], answers: torch.Tensor, part: Part) -> step_tables.Rows:
    rows, network = step_tables.answer_rows(model, answers), cast(Any, model.network)
    if getattr(network, "knows_familiar", False):
        found = (network.familiarity(x, *timing) for x, _, *timing in evaluation_batches(part, None))
        last = ["familiarity", *gathered(found, part.size).tolist()]
        rows = ([*row, x] for row, x in zip(rows, last, strict=True))
    return ([name, *row] for name, row in zip(["series", *names], rows, strict=True))


def _write_csv(path: Path, rows: Iterable[list[Any]], encoding: str) -> None:
    with replacing(path) as draft, draft.open("w", encoding=encoding, newline="") as file:
        _write_rows(file, rows)


def _write_rows(file: TextIO, rows: Iterable[list[Any]], flush: bool = False) -> None:
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for row in rows:
        writer.writerow(
            _as_text(x) if isinstance(x, str) else float(f"{x:.7g}") if isinstance(x, float) else x
            for x in row
        )
        if flush:
            file.flush()
