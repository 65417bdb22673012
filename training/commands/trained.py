"""What `test` and `predict` share: a checkpoint under the given options, and a file read for its model."""

import inspect
from pathlib import Path
from typing import Any

from lightning.pytorch.cli import LightningArgumentParser

from wetcow_torch._files import Expected, Recordings

from ..checkpoints import read_checkpoint
from ..data import ClassificationData, labelled
from ..errors import InputError
from ..models import MODELS
from ..task_names import READ_AS
from .options import Options

_FIXED = ("layer", "hidden_size", "readout", "network", "stride", "ablation", "ensemble", "causal", "frame")
_DATA_OPTIONS = inspect.signature(ClassificationData).parameters.keys()


class TrainedOptions(Options):
    def __init__(self, command: str, args: list[str]) -> None:
        super().__init__(command, args, default_config=None)

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--ckpt_path", type=str, required=True, help="A checkpoint, or its run's folder.")

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        # The checkpoint's options never meet the parser, which would import any `class_path` in them.
        super().parse_arguments(parser, args)
        given = parser.parse_args(args, defaults=False).as_dict()
        self._given_model, self.given_data = (
            {key: value for key, value in given.get(section, {}).items() if value is not None}
            for section in ("model", "data")
        )

    def instantiate_classes(self) -> None:
        path = Path(self.config.ckpt_path).expanduser()
        self.checkpoint = read_checkpoint(path)
        trained, given = self.checkpoint.model_options, dict(self._given_model)
        for key in given.keys() & _FIXED:
            value = given[key].get(trained.get("layer")) if isinstance(given[key], dict) else given[key]
            if value != trained.get(key, False if key == "causal" else None):
                raise InputError(
                    f"{path} was trained with {key} {trained.get(key)}, but the options give {value}. "
                    "Leave out the --config or --model option that changes it."
                )
        if "layer_options" in given:
            given["layer_options"] = (trained.get("layer_options") or {}) | given["layer_options"]
        self.classifier = MODELS[self.checkpoint.task].load_from_checkpoint(path, **given)
        data = self.checkpoint.data_options
        if data.keys() - _DATA_OPTIONS or not isinstance(data.get("source", ""), str):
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

    def _read(self, file: str, labels: bool, given: dict[str, Any], options: dict[str, Any]) -> Recordings:
        model, facts = self.classifier, self.checkpoint.data_facts
        regression = READ_AS[self.checkpoint.task] == "regression"
        expected = Expected(
            labels,
            (options if labels else given).get("label_column"),
            () if regression else model.hparams["class_names"],
            facts.get("steps"),
            model.hparams["input_size"],
            model.hparams["timed"],
            trained_column=self.checkpoint.data_options.get("label_column"),
            rate=facts.get("rate"),
            channel_names=facts.get("channel_names", ()),
            folder=facts.get("folder", False) and "id_column" not in given,
            **{key: options.get(key) for key in labelled.READING_OPTIONS},
        )
        return labelled.read(
            Path(file).expanduser(),
            expected._replace(task=READ_AS[self.checkpoint.task], per_step=model.hparams["per_step"]),
        )
