"""`wetcow test`."""

from pathlib import Path
from typing import Any

from lightning.pytorch.cli import LightningArgumentParser

from ..checkpoints import read_checkpoint
from ..errors import InputError
from ..networks.sizes import count_parameters
from ..outputs import new_folder, write_results
from .options import Options
from .runs import evaluate

_SIZES = ("input_size", "num_classes")


class _TestOptions(Options):
    """Score a checkpoint on the test set. The model and data options default to those it was trained with."""

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--ckpt_path", type=str, required=True, help="A checkpoint, or its run's folder.")

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        """Parse twice: to find the checkpoint, then with its options as defaults, so that flags beat them."""
        super().parse_arguments(parser, args)
        self.checkpoint = read_checkpoint(Path(self.config.ckpt_path).expanduser())
        saved = {f"model.{key}": value for key, value in self.checkpoint.model_options.items()}
        saved |= {f"data.{key}": value for key, value in self.checkpoint.data_options.items()}
        sizes = {f"model.{key}" for key in _SIZES}
        if odd := sorted((saved.keys() - self.config.keys()) ^ sizes):
            raise InputError(
                f"{self.config.ckpt_path} is not from this version of wetcow: it differs in {', '.join(odd)}."
            )
        parser.set_defaults({key: value for key, value in saved.items() if key not in sizes})
        super().parse_arguments(parser, args)


def run(args: list[str]) -> None:
    options = _TestOptions("test", args, default_config=None)
    config, trained = options.config, options.checkpoint.model_options
    model = options.new_model()
    for key in (*_SIZES, "layer", "hidden_size", "readout", "network", "ablation"):
        if model.hparams[key] != trained[key]:
            raise InputError(
                f"{config.ckpt_path} was trained with {key} {trained[key]}, but the options give "
                f"{model.hparams[key]}. Leave out the --config, --model or --data option that changes it."
            )
    try:
        model.load_state_dict(options.checkpoint.weights)
    except RuntimeError as error:
        raise InputError(f"the weights in {config.ckpt_path} don't fit the model: {error}") from error

    folder = None if config.out is None else new_folder(config.out, "test")
    scores = evaluate(options, model, "test")
    result = {"model": trained["layer"], "parameters": count_parameters(model), **scores}
    print(
        f"{result['model']} on {config.data.source}: "
        f"test accuracy {scores['test_accuracy']:.4f}, loss {scores['test_loss']:.4f}"
    )
    if folder:
        write_results(folder, [result])
