"""`wetcow predict`."""

import csv
import io
import re
from pathlib import Path

import torch
from torch import Tensor

from ..checkpoints import Checkpoint, read_checkpoint
from ..classifier import Classifier
from ..data.examples import Examples, Part, Series
from ..data.files import Recordings, Wanted, read_series
from ..data.loaders import evaluation_batches
from ..data.scan import scan
from ..errors import InputError
from ..outputs import check_folder, new_folder, write_whole
from .plain_parser import PlainParser
from .trained import read_for

# What a spreadsheet would run, and an apostrophe, so that removing a first one always gives the label back.
_NEEDS_APOSTROPHE = re.compile(r"\s*[=+\-@＝＋－＠']|[\t\r]")
_PLAIN_NUMBER = re.compile(r"-\d+(\.\d+)?", re.ASCII)


def _column(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?\d+", text) else text


def run(args: list[str]) -> None:
    parser = PlainParser("predict", "Label each series in a file, and write predictions.csv.")
    parser.add_argument("--ckpt_path", required=True, help="a checkpoint, or its run's folder")
    parser.add_argument(
        "--data.source", dest="source", metavar="FILE", required=True, help="labels are optional"
    )
    parser.add_argument(
        "--data.label_column", dest="column", metavar="COLUMN", type=_column,
        help="a table's column of labels to leave out, if that is not plain: a name, a number, or 0 for none",
    )  # fmt: skip
    options = parser.parse_args(args)
    file = Path(options.out).expanduser() if options.out and options.out.lower().endswith(".csv") else None
    if file is None:
        check_folder(options.out)
    elif file.exists():
        raise InputError(f"--out {file} already exists. Name a new one: earlier output is never overwritten.")

    checkpoint = read_checkpoint(Path(options.ckpt_path).expanduser())
    model, source = Classifier.load_from_checkpoint(options.ckpt_path), Path(options.source).expanduser()
    part: Part
    if checkpoint.data_facts.get("series", True):
        recordings = read_for(model, checkpoint.data_facts, source, False, options.column)
        part = Series(recordings, torch.zeros(len(recordings.values), dtype=torch.long))
    else:
        recordings = read_series(source, Wanted(labels=False, column=options.column))
        part = _images(recordings, checkpoint)

    with torch.inference_mode():
        scores = [model(inputs, *timing) for inputs, _, *timing in evaluation_batches(part, None)]
    probabilities = torch.cat(scores).softmax(-1)
    if len(lost := probabilities.isnan().any(-1).nonzero()):
        raise InputError(
            f"{source}, {recordings.places[int(lost[0])]}: the scores overflow, because the values are far "
            "outside the training set's range. Look for outliers or another unit."
        )
    if file is None:
        file = new_folder(options.out, "predict") / "predictions.csv"
    file.parent.mkdir(parents=True, exist_ok=True)
    write_whole(file, _as_csv(recordings.names, model.class_names, probabilities))
    print(f"Wrote {len(probabilities):,} predictions to {file}{recordings.note and f' ({recordings.note})'}.")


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


def _as_csv(names: list[str], classes: list[str], probabilities: Tensor) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(["series", "label", *(f"p({name})" for name in classes)])
    for i, row in enumerate(probabilities.tolist()):
        label = _as_text(classes[row.index(max(row))])
        writer.writerow([_as_text(names[i]) if names else i + 1, label, *(float(f"{p:.7g}") for p in row)])
    # Excel reads UTF-8 only after a byte-order mark, which other programs are better off without.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
