"""Reading a file for a model that is already trained, as `test` and `predict` do."""

from pathlib import Path
from typing import Any

from ..classifier import Classifier
from ..data.files import Recordings, Wanted, read_series
from ..errors import InputError


def read_for(
    model: Classifier, facts: dict[str, Any], path: Path, labels: bool, column: int | str | None
) -> Recordings:
    """The series in a file, which must be of the kind that the model was trained on."""
    if not facts.get("series", True):
        raise InputError(
            f"the model was trained on images, but {path} is read as series. Give --data.source images."
        )
    options = model.hparams
    wanted = Wanted(
        labels, column, model.class_names, facts.get("steps"), options["input_size"], options["timed"]
    )
    return read_series(path, wanted)
