"""`wetcow one-pass`."""

import time
from typing import Any

import torch
from jsonargparse.typing import PositiveInt

from wetcow_torch import OnePassClassifier

from .. import checkpoints
from ..data import ClassificationData
from ..data.examples import Part
from ..errors import InputError
from ..outputs import check_folder, new_folder, write_results, write_whole
from .config_files import expand_configs
from .parsers import TerseParser

_UNUSED = {"order", "batch_size", "test_source", "test_fraction", "label_column"}


def _parse(args: list[str]) -> tuple[Any, str]:
    parser = TerseParser(
        prog="wetcow one-pass", description="Build an image classifier with no backpropagation."
    )
    parser.add_argument("--config", action="config", help="A YAML file, or a config's name.")
    parser.add_argument("--out", type=str | None, metavar="DIR", help="A new or empty output folder.")
    parser.add_argument("--threads", type=PositiveInt | None, help="CPU threads; null leaves it to torch.")
    parser.add_argument("--test", type=bool, default=True, help="Turn off while choosing settings.")
    parser.add_class_arguments(ClassificationData, "data", instantiate=False, skip=_UNUSED)
    parser.add_class_arguments(OnePassClassifier, "model", instantiate=False, skip={"num_classes"})
    config = parser.parse_args(expand_configs(args, None))
    saved = config.clone()
    saved.out = None
    return config, parser.dump(saved, skip_unset=False)


def _accuracy(model: OnePassClassifier, examples: Part) -> float:
    return (model(examples.inputs).argmax(-1) == examples.labels).double().mean().item()


def run(args: list[str]) -> None:
    config, saved = _parse(args)
    check_folder(config.out)
    if config.threads is not None:
        torch.set_num_threads(config.threads)
    data = ClassificationData(order="image", **config.data.as_dict())
    num_classes = data.num_classes
    try:
        model = OnePassClassifier(num_classes, **config.model.as_dict())
    except ValueError as error:
        raise InputError(f"the model options can't be used: {error}") from error

    start = time.perf_counter()
    model.fit(data.parts.train.inputs, data.parts.train.labels)
    seconds = time.perf_counter() - start
    scores = {"val_accuracy": _accuracy(model, data.parts.val)}
    if config.test:
        scores["test_accuracy"] = _accuracy(model, data.parts.test)

    folder, parameters = new_folder(config.out, "one-pass"), model.weight.numel() + model.bias.numel()
    write_whole(folder / "config.yaml", saved)
    checkpoints.save(model.state_dict(), folder / "model.pt")
    result = {"model": "one-pass", "seed": None, "parameters": parameters, **scores, "train_seconds": seconds}
    write_results(folder, [result])
    summary = ", ".join(f"{name.replace('_', ' ')} {value:.4f}" for name, value in scores.items())
    print(f"{parameters:,} parameters in {seconds:.1f} s: {summary}. Output is in {folder}.")
