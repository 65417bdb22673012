"""`wetcow test`."""

import inspect
from pathlib import Path
from typing import Any

from lightning.pytorch.cli import LightningArgumentParser

from ..checkpoints import read_checkpoint
from ..classifier import Classifier
from ..data import ClassificationData, own
from ..data.examples import Part, Series
from ..data.sources import is_series_file
from ..errors import InputError
from ..networks.sizes import count_parameters
from ..outputs import check_folder, new_folder, write_results
from .options import Options
from .runs import evaluate
from .trained import read_for

_FIXED = ("layer", "hidden_size", "readout", "network", "stride", "ablation")
_DATA_OPTIONS = set(inspect.signature(ClassificationData).parameters)
_SPLIT = ("split_seed", "test_fraction")


class _TestOptions(Options):
    """Score a checkpoint on its own test set, or on a file. Options default to those it was trained with."""

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--ckpt_path", type=str, required=True, help="A checkpoint, or its run's folder.")

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        # The checkpoint's options never meet the parser, which would import any `class_path` in them.
        super().parse_arguments(parser, args)
        given = parser.parse_args(args, defaults=False).as_dict()
        self.given_model, self.given_data = given.get("model", {}), given.get("data", {})

    def instantiate_classes(self) -> None:
        """The data depend on the checkpoint."""


def run(args: list[str]) -> None:
    options = _TestOptions("test", args, default_config=None)
    path = Path(options.config.ckpt_path).expanduser()
    checkpoint = read_checkpoint(path)
    model = _model(path, checkpoint.model_options, options.given_model)
    name, part = _test_part(model, checkpoint.data_options, checkpoint.data_facts, options.given_data)

    out, processes = options.config.out, options.processes
    processes.first(lambda: check_folder(out))
    scores = evaluate(options, model, part, "test")
    result = {"model": model.hparams["layer"], "parameters": count_parameters(model), **scores}
    processes.say(
        f"{result['model']} on {name}: test accuracy {scores['test_accuracy']:.4f}, "
        f"loss {scores['test_loss']:.4f}, over {len(part.labels):,} examples"
    )
    if out is not None:
        processes.first(lambda: write_results(new_folder(out, "test"), [result]))


def _model(path: Path, trained: dict[str, Any], given: dict[str, Any]) -> Classifier:
    given = {key: value for key, value in given.items() if value is not None}
    for key in given.keys() & _FIXED:
        value = given[key].get(trained.get("layer")) if isinstance(given[key], dict) else given[key]
        if value != trained.get(key):
            raise InputError(
                f"{path} was trained with {key} {trained.get(key)}, but the options give {value}. "
                "Leave out the --config or --model option that changes it."
            )
    if "layer_options" in given:
        given["layer_options"] = (trained.get("layer_options") or {}) | given["layer_options"]
    return Classifier.load_from_checkpoint(path, **given)


def _test_part(
    model: Classifier, trained: dict[str, Any], facts: dict[str, Any], given: dict[str, Any]
) -> tuple[str, Part]:
    """What to score: a file that the options name, or else the test set of the training run."""
    options = trained | {key: value for key, value in given.items() if value is not None}
    source = options.get("source") or given.get("test_source")
    if not isinstance(source, str) or options.keys() - _DATA_OPTIONS:
        raise InputError("the checkpoint's data options are missing or damaged. Give --data.source.")
    if not (given.get("test_source") or is_series_file(source)):
        data = ClassificationData(**options)
        for key in ("input_size", "num_classes"):
            if getattr(data, key) != model.hparams[key]:
                raise InputError(
                    f"the model was trained with {key} {model.hparams[key]}, but the options give "
                    f"{getattr(data, key)}. Leave out the --config or --data option that changes it."
                )
        return source, data.parts.test

    def whole(file: str) -> tuple[str, Part]:
        recordings = read_for(model, facts, Path(file).expanduser(), True, options.get("label_column"))
        return file, Series(recordings, own.numbered(recordings, model.class_names))

    if given.get("test_source") or (trained.get("test_source") and not given.get("source")):
        return whole(options["test_source"])
    recordings = read_for(model, facts, Path(source).expanduser(), True, options.get("label_column"))
    if recordings.digest() not in facts.get("digests", [])[:1]:
        if not given.get("source"):
            raise InputError(
                f"{source} has changed since training, so its held-out part is no longer known. "
                "Name a file of series that the model has not seen with --data.test_source."
            )
        return source, Series(recordings, own.numbered(recordings, model.class_names))
    if trained.get("test_source"):
        return whole(trained["test_source"])
    if changed := [key for key in _SPLIT if options[key] != trained[key]]:
        raise InputError(
            f"data.{changed[0]} was {trained[changed[0]]} in training. Another would score seen series."
        )
    parts = own.split(
        recordings, None, trained["val_fraction"], trained["test_fraction"], trained["split_seed"]
    )
    return f"the held-out part of {source}", parts.test
