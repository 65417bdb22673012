"""`wetcow predict`."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.utilities import move_data_to_device

from wetcow_torch._files import Expected, Recordings

from ..checkpoints import Checkpoint
from ..data import labelled
from ..data.examples import Examples, Part
from ..data.loaders import evaluation_batches
from ..data.scan import scan
from ..errors import InputError
from ..outputs import check_folder, output_folder, write_whole
from .trained import TrainedOptions
from .trainer import describe_device

# What a spreadsheet would run, and an apostrophe, so that removing a first one always gives the label back.
_NEEDS_APOSTROPHE = re.compile(r"\s*[=+\-@＝＋－＠']|[\t\r]")
_PLAIN_NUMBER = re.compile(r"-\d+(\.\d+)?", re.ASCII)


class _PredictOptions(TrainedOptions):
    """Label each series in --data.source. --out is a new .csv file, or a folder for predictions.csv."""


def run(args: list[str]) -> None:
    options = _PredictOptions("predict", args)
    out, model, given = options.config.out, options.classifier, options.given_data
    if (
        source := options.new_file("source", "test_source") or given.get("source") or given.get("test_source")
    ) is None:
        raise InputError("there is nothing to label. Name a file with --data.source.")
    file = Path(out).expanduser() if out and out.lower().endswith(".csv") else None
    if file is None:
        check_folder(out, "predict")
    elif file.exists():
        raise InputError(f"--out {file} already exists. Name a new one: earlier output is never overwritten.")

    part: Part
    if options.checkpoint.data_facts.get("series", True):
        recordings = options.read(source, False)
        part = labelled.as_series(recordings, None)
    else:
        recordings = labelled.read(Path(source).expanduser(), Expected(labels=False))
        part = _images(recordings, options.checkpoint)

    trainer = options.new_trainer(logger=False, devices=1, num_nodes=1, strategy="auto")
    print(describe_device(trainer), flush=True)
    device = trainer.strategy.root_device
    model.to(device)
    batches = (move_data_to_device(batch, device) for batch in evaluation_batches(part, None))
    with torch.inference_mode():
        answers = torch.cat([model(inputs, *timing).cpu() for inputs, _, *timing in batches])
    if len(lost := (~answers.isfinite()).nonzero()):
        raise InputError(
            f"{source}, {recordings.places[int(lost[0, 0])]}: the scores overflow, because the values are "
            "far outside the training set's range. Look for outliers or another unit."
        )
    table = _as_csv(recordings.names, *model.task.columns(answers, model.hparams["class_names"]))
    if file is None:
        with output_folder(out, "predict") as folder:
            write_whole(file := folder / "predictions.csv", table)
    else:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_whole(file, table)
    print(f"Wrote {len(answers):,} predictions for {source}{recordings.note} to {file}.")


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


def _as_csv(names: list[str], header: list[str], rows: list[list[Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(["series", *header])
    for i, row in enumerate(rows):
        cells = (_as_text(cell) if isinstance(cell, str) else float(f"{cell:.7g}") for cell in row)
        writer.writerow([_as_text(names[i]) if names else i + 1, *cells])
    # Excel reads UTF-8 only after a byte-order mark, which other programs are better off without.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
