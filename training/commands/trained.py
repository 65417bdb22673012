"""What `test` and `predict` share: a checkpoint under the given options, and a file read for its model."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

from jsonargparse import ArgumentParser, Namespace

from ..checkpoints import read_checkpoint
from ..data import labelled
from ..data.split_data import DATA_OPTIONS
from ..errors import InputError
from ..files import Expected, Recordings, read_for_system
from ..plan import merged
from ..predictor import restore
from ..tasks import READ_AS

_FIXED = ("layer", "hidden_size", "readout", "network", "stride", "ablation", "ensemble", "causal", "frame")
_Model = TypeVar("_Model", bound=Any)  # a `Model` or a `Predictor`


def add_checkpoint_argument(parser: ArgumentParser) -> None:
    parser.add_argument("--ckpt_path", type=str, required=True, help="A checkpoint, or its run's folder.")


class Trained(Generic[_Model]):
    """`flags` has only the options that were given, and `kind` gives the class of a model for a task.

    The checkpoint's own options never meet a parser, which would import any `class_path` in them.
    """

    def __init__(self, flags: Namespace, kind: Callable[[str], Callable[..., _Model]]) -> None:
        given, self.given_data = (
            {key: value for key, value in flags.as_dict().get(section, {}).items() if value is not None}
            for section in ("model", "data")
        )
        path = Path(flags.ckpt_path).expanduser()
        self.checkpoint = read_checkpoint(path)
        trained = self.checkpoint.model_options
        for key in given.keys() & _FIXED:
            value = given[key].get(trained.get("layer")) if isinstance(given[key], dict) else given[key]
            if value != trained.get(key, False if key == "causal" else None):
                raise InputError(
                    f"{path} was trained with {key} {trained.get(key)}, but the options give {value}. "
                    "Leave out the --config or --model option that changes it."
                )
        given = {key: merged(trained.get(key), value, key) for key, value in given.items()}
        self.model = restore(kind(self.checkpoint.task), self.checkpoint, path, given)
        data = self.checkpoint.data_options
        if data.keys() - DATA_OPTIONS or not isinstance(data.get("source", ""), str):
            raise InputError(f"the data options in {path} are damaged. Use another checkpoint.")

    def new_file(self, *keys: str) -> str | None:
        """The first of these data options that names another file than the training run's."""
        for key in keys:
            file = self.given_data.get(key)
            if file and str(Path(file).expanduser().absolute()) != self.checkpoint.data_options.get(key):
                return file
        return None

    def read(self, file: str, labels: bool) -> Recordings:
        """The series in a file, read as the training series were unless the options say otherwise."""
        return self._read_any_format(file, labels, self.given_data)

    def read_more(self, file: str) -> Recordings:
        """Labelled series to learn from, whose classes may be new."""
        return self._read(file, True, self.given_data, self.checkpoint.data_options | self.given_data, True)

    def training_file(self) -> Recordings | None:
        """The series of the run's `data.source`, if they are still there and the same."""
        source, digests = (
            self.checkpoint.data_options.get("source"),
            self.checkpoint.data_facts.get("digests"),
        )
        if not (source and digests):
            return None
        try:
            recordings = self._read_any_format(source, True, {})
        except (InputError, OSError):
            return None
        return recordings if recordings.digest() == digests[0] else None

    def _read_any_format(self, file: str, labels: bool, given: dict[str, Any]) -> Recordings:
        options = self.checkpoint.data_options | given
        if "task" in self.checkpoint.data_options:  # which format 1 lacks
            return self._read(file, labels, given, options)
        recordings = self._read(file, labels, given, labelled.FORMAT_1_OPTIONS | options)
        facts = self.checkpoint.data_facts
        as_long = (recordings.values.lengths == facts.get("steps")).all()
        if as_long or recordings.digest() in facts.get("digests", []):
            return recordings
        # Nothing shows that it is laid out as the training file was, so its rows may not be series at all.
        return self._read(file, labels, given, {"group_column": 0} | options)

    def _read(
        self,
        file: str,
        labels: bool,
        given: dict[str, Any],
        options: dict[str, Any],
        new_classes: bool = False,
    ) -> Recordings:
        model, facts = self.model, self.checkpoint.data_facts
        regression = READ_AS[self.checkpoint.task] == "regression"
        expected = Expected(
            labels,
            (options if labels else given).get("label_column"),
            classes=() if regression else model.hparams["class_names"],
            steps=facts.get("steps"),
            channels=model.hparams["input_size"],
            timed=model.hparams["timed"],
            trained_column=self.checkpoint.data_options.get("label_column"),
            rate=facts.get("rate"),
            events=facts.get("events", False),
            channel_names=facts.get("channel_names", ()),
            folder=facts.get("folder", False) and "id_column" not in given,
            **labelled.reading_options(options),
        )
        expected = expected._replace(task=READ_AS[self.checkpoint.task], per_step=model.hparams["per_step"])
        path = Path(file).expanduser()
        if model.hparams["network"] == "system" and expected.channel_names:
            try:
                return read_for_system(path, expected, model.hparams["class_names"])
            except ValueError as error:
                raise InputError(
                    re.sub(r"Correct --data\.\w+", "Name it as in the fit", str(error))
                ) from error
        found = labelled.read(path, expected._replace(classes=()) if new_classes else expected)
        if labels and regression and (count := found.labels.values[0].size) != model.hparams["num_classes"]:
            raise InputError(
                f"{file} has {count} targets, but the model gives {model.hparams['num_classes']}. Give those."
            )
        return found
