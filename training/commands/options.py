"""The options that the training commands share, parsed by LightningCLI."""

import logging
import re
import sys
import warnings
from functools import cached_property, reduce
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.utilities import disable_possible_user_warnings
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from .. import recipe
from ..classifier import Classifier
from ..data import ClassificationData, labelled
from ..data.facts import FROM_DATA
from ..data.sources import is_series_file
from ..errors import InputError
from ..model import Model
from ..models import MODELS
from ..networks import network_named
from ..plan import Plan, merged, plan
from ..processes import Processes
from ..tasks import Task
from .config_files import config_flag, separate_configs, shipped_configs
from .parsers import TerseParser, add_common_arguments, check_seed
from .record import earlier_release_options
from .trainer import CommandTrainer, describe_device, settled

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
        self.command, self._default_config = command, default_config
        self._configs, self._flags = separate_configs(args)
        super().__init__(
            args=[*self._configs, *self._flags],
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
        """`config` has every option, and `given` those of the configs and the flags, merged in turn."""
        self.config, configs = parser.parse_args(args), self._configs
        if self._default_config and not (configs or is_series_file(self.config.data.source)):
            configs = [config_flag(self._default_config, shipped=True)]
            self.config = parser.parse_args([*configs, *args])
        check_seed(self.config.seed_everything)
        self.given = parser.parse_args([*configs, *self._flags], defaults=False)
        # The parser replaces a mapping as a whole, so it is asked what each config added.
        needed = [f"--ckpt_path={self.config.ckpt_path}"] if self.config.get("ckpt_path") else []
        earlier = [parser.parse_args([each, *needed], defaults=False).get("model") for each in configs]
        for name, value in self.given.as_dict().get("model", {}).items():
            values = [each[name] for each in earlier if each and name in each]
            self.given.model[name] = reduce(lambda old, new: merged(old, new, name), [*values, value])

    def before_instantiate_classes(self) -> None:
        if self.config.threads is not None:
            torch.set_num_threads(self.config.threads)

    def instantiate_classes(self) -> None:
        given, data, self._kept = self.given.as_dict(), self.config.data, dict[str, Any]()
        if is_series_file(data.source):
            given = merged(recipe.FOR_SERIES, self._going_on(given))
            self.config.threads = given["threads"]
            self.before_instantiate_classes()
        self.data = ClassificationData(**data.as_dict() | given.get("data", {}))
        facts = self.data._facts
        self._follow(found := plan(facts, given))
        if plan(facts._replace(shortfall=0.0), given).trainer != found.trainer:
            self._follow(plan(facts._replace(shortfall=self._shortfall()), given))
        # A config may serve several networks, and a run's own config holds every option.
        flags = [match[1] for arg in self._flags if (match := re.match(r"--model\.(\w+)", arg))]
        for option in network_named(name := self.config.model.network, self.task.over).idle_options(flags):
            print(f"Warning: --model.{option} has no effect on the {name} network.", file=sys.stderr)

    def _going_on(self, given: dict[str, Any]) -> dict[str, Any]:
        """A run that an earlier release began keeps that release's defaults."""
        if not (earlier := earlier_release_options(self.config.out)):
            return given
        if "task" not in earlier["data"]:
            earlier["data"] |= labelled.FORMAT_1_OPTIONS
        earlier["model"] = {"solved_head": False, "rhythm_bank": False} | earlier["model"]
        earlier["trainer"] = {
            key: earlier["trainer"][key] for key in ("max_epochs", "check_val_every_n_epoch")
        }
        for key in labelled.FORMAT_1_OPTIONS:  # That release's config has nulls for what it did not know.
            if given.get("data", {}).get(key, 0) is None:
                del given["data"][key]
        self._kept = (given := merged(earlier, given))["model"]
        return given

    def _follow(self, found: Plan) -> None:
        found.model.update(self._kept)
        self._known = {name: found.model[name] for name in FROM_DATA}
        for section, options in found._asdict().items():
            for key, value in options.items():
                # The parser has already made the trainer's classes into what it can build.
                if key in self.config[section] and not (
                    section == "trainer" and isinstance(value, dict | list)
                ):
                    self.config[section][key] = value
        self.data.hparams.update({key: self.config.data[key] for key in ("batch_size", "join_validation")})

    def _shortfall(self) -> float:
        """A trial of the solved head, which is the same for every layer."""
        plain = {"layer_options": None, "learning_rate": 1.0, "readout": "final", "ablation": None}
        model = self.new_model(layer="wetcow", hidden_size=2, **plain)
        return model.network.adapt_to(self.data.parts.train, model.task)

    @property
    def task(self) -> type[Task]:
        return self.data._facts.task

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
        network_named(self.config.model.network, self.task.over).check_trainable(
            self.data.hparams["order"], self.data.parts.train
        )
        return MODELS[self.data.task](**self._known | self.config.model.as_dict() | overrides)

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
