"""The options that the training commands share, parsed by LightningCLI."""

import logging
import math
import re
import sys
import warnings
from functools import cached_property
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.utilities import disable_possible_user_warnings
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from .. import recipe
from ..classifier import Classifier
from ..data import ClassificationData, labelled
from ..data.examples import Series
from ..data.sources import is_series_file
from ..data.split_data import FROM_DATA, facts
from ..data.steps import Crops, StepSeries
from ..errors import InputError
from ..model import Model
from ..models import MODELS
from ..networks import network_named
from ..processes import Processes
from ..step_tasks import task_named
from ..tasks import Task
from .config_files import expand_configs, shipped_configs
from .parsers import TerseParser, add_common_arguments, check_seed
from .record import recorded_options
from .trainer import CommandTrainer, describe_device, settled

_CHANGED_DEFAULTS = "model.solved_head", "trainer.max_epochs", "trainer.check_val_every_n_epoch"
_TRAINER_DEFAULTS = {
    "devices": 1,
    "max_epochs": 10,
    "gradient_clip_val": recipe.LONGEST_GRADIENT,
    "num_sanity_val_steps": 0,
    "enable_model_summary": False,
}


class _Parser(TerseParser, LightningArgumentParser):
    pass


class Options(LightningCLI):
    """Parses a command line, then builds as many models and trainers from it as the command needs.

    A subclass adds its own options in `add_arguments_to_parser`, and its docstring heads `--help`.
    """

    def __init__(self, command: str, args: list[str], default_config: str | None = "digits") -> None:
        _quieten_lightning()
        self.command, self._args, self._default_config = command, args, default_config
        super().__init__(
            args=expand_configs(args, default_config),
            run=False,
            parser_class=_Parser,
            parser_kwargs={
                "prog": f"wetcow {command}",
                "description": self.__doc__,
                "usage": "%(prog)s [--config NAME_OR_FILE] [--out DIR] [options]",
                "epilog": f"Configs by name: {', '.join(shipped_configs())}.",
            },
            seed_everything_default=0,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    def add_core_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        add_common_arguments(parser)
        parser.add_class_arguments(Classifier, "model", instantiate=False, skip=set(FROM_DATA))
        parser.add_lightning_class_args(Trainer, "trainer")
        parser.set_defaults({f"trainer.{key}": value for key, value in _TRAINER_DEFAULTS.items()})

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        self.config = parser.parse_args(args)
        self._given = parser.parse_args(expand_configs(self._args, None), defaults=False)
        if self._default_config and is_series_file(self.config.data.source):
            self._parse_for_series(per_step=False)
        check_seed(self.config.seed_everything)

    def _parse_for_series(self, per_step: bool) -> None:
        base = network_named(self._network_for_series(), per_step).config or "series"
        self.config = self.parser.parse_args(expand_configs([f"--config={base}", *self._args], None))

    def _network_for_series(self) -> str:
        """The encoder, unless the options or the run that they go on with are for the single layer."""
        if network := self._given.get("model.network"):
            return network
        single = (
            self._given.get("model.readout")
            or recorded_options(self.config.out).get("model.network") == "recurrent"
        )
        return "recurrent" if single else "encoder"

    def before_instantiate_classes(self) -> None:
        if self.config.threads is not None:
            torch.set_num_threads(self.config.threads)

    def instantiate_classes(self) -> None:
        if self._given.get("test") is False and self._given.get("data.join_validation") is None:
            self.config.data.join_validation = 0.0  # Settings are chosen by the score of the finished model.
        data, earlier = self.config.data, recorded_options(self.config.out)
        if earlier and "data.task" not in earlier and is_series_file(data.source):
            for key, value in labelled.FORMAT_1_OPTIONS.items():
                data[key] = value if data[key] is None else data[key]
        self.data = ClassificationData(**self.config.data.as_dict())
        if is_series_file(data.source) and self.data.per_step:  # which only the file can tell
            self._parse_for_series(per_step=True)
            self.data.hparams.update(
                {key: self.config.data[key] for key in ("batch_size", "join_validation")}
            )
        network = network_named(
            name := self.config.model.network, is_series_file(data.source) and self.data.per_step
        )
        if network.follows_recipe and isinstance(self.data.parts.train, Series):
            self._follow_recipe(self.data.parts.train)
        if earlier and "model.solved_head" not in earlier and name == "encoder":
            # A run that 0.2 began goes on with that version's defaults.
            for key in (key for key in _CHANGED_DEFAULTS if key not in self._given):
                self.config[key] = earlier.get(key, False)
        # A config may serve several networks, and a run's own config holds every option.
        flags = [match[1] for arg in self._args if (match := re.match(r"--model\.(\w+)", arg))]
        for option in network.idle_options(flags):
            print(f"Warning: --model.{option} has no effect on the {name} network.", file=sys.stderr)

    def _follow_recipe(self, part: Series) -> None:
        """Fill in the batch size and the run's length from the size of the training set, where not given."""
        given, data, trainer = self._given, self.config.data, self.config.trainer
        if given.get("data.batch_size") is None:
            data.batch_size = self.data.hparams["batch_size"] = (
                recipe.crops_in_batch(part, self.data.typical_steps)
                if isinstance(part, StepSeries)
                else recipe.batch_size(part)
            )
        examples = self.data._training_examples()
        batches = math.ceil(examples.size / data.batch_size)
        if given.get("trainer.max_epochs") is None:
            trainer.max_epochs = -1
        if trainer.max_epochs == -1 and trainer.max_steps == -1:
            trainer.max_epochs = (
                recipe.crop_epochs(examples, data.batch_size, self.config.model.network)
                if isinstance(examples, Crops)
                else self._epochs(part, data.batch_size)
            )
        if "trainer.check_val_every_n_epoch" not in given:
            epochs = trainer.max_epochs if trainer.max_steps == -1 else trainer.max_steps // batches
            trainer.check_val_every_n_epoch = recipe.epochs_between_validations(epochs)

    def _epochs(self, part: Series, batch: int) -> int:
        """A trial of the solved head tells whether there is much to learn. A large set needs no trial."""
        if (fewest := recipe.epochs(part, batch, 0.0)) == recipe.epochs(part, batch, 1.0):
            return fewest
        # The head is the same for every layer, and the layers' own options are checked when they are
        # rehearsed.
        plain = {"layer_options": None, "learning_rate": 1.0, "readout": "final", "ablation": None}
        model = self.new_model(layer="wetcow", hidden_size=2, **plain)
        model.network.standardise_on(part)
        model.task.adapt_to(part.labels)
        return recipe.epochs(part, batch, model.network.solve_on(part, model.task))

    @property
    def task(self) -> type[Task]:
        return task_named(self.data.task, self.data.per_step)

    @cached_property
    def processes(self) -> Processes:
        """The first use starts the other processes, if any, so check the options before it.

        It also says which device they run on.
        """
        trainer = self.new_trainer(logger=False)
        processes = Processes(trainer)
        processes.say(describe_device(trainer))
        self.before_instantiate_classes()  # Lightning's launcher sets a thread count of its own.
        return processes

    def new_model(self, **overrides: Any) -> Model:
        network_named(self.config.model.network, self.data.per_step).check_trainable(
            self.data.hparams["order"], self.data.parts.train
        )
        return MODELS[self.data.task](**facts(self.data) | self.config.model.as_dict() | overrides)

    def new_trainer(self, *extra: Callback, **overrides: Any) -> Trainer:
        """A trainer with fresh copies of the configured callbacks, and the given ones after them."""
        try:
            options = self.parser.instantiate(self.config).trainer.as_dict()
            configured = options["callbacks"] or []
            configured = configured if isinstance(configured, list) else [configured]
            options |= {"callbacks": [*configured, *extra], "accelerator": settled(options["accelerator"])}
            return CommandTrainer(**options | overrides)
        except (MisconfigurationException, RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"the trainer options can't be used: {error}") from error

    def as_yaml(self) -> str:
        """The `config.yaml` that repeats this command."""
        config = self.config.clone()
        config.out = None
        config.data.source, config.data.test_source = (
            self.data.hparams[k] for k in ("source", "test_source")
        )
        return self.parser.dump(config, skip_unset=False)  # or a null would give way to a default


def _quieten_lightning() -> None:
    """Drop the banners, and the advice to load data with workers: it is already in memory."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    disable_possible_user_warnings()
    warnings.filterwarnings("ignore", ".*LeafSpec.* is deprecated")  # From Lightning's own use of torch.
