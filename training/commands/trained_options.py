"""All the options of `test` and `predict`, with the model's and the trainer's, which need Lightning."""

from collections.abc import Callable

from jsonargparse import ArgumentParser
from lightning.pytorch.cli import LightningArgumentParser

from .options import Options


class TrainedOptions(Options):
    """It only parses. `given` then has the options that were given, for `Trained`."""

    def __init__(
        self, command: str, args: list[str], summary: str, add_own: Callable[[ArgumentParser], None]
    ) -> None:
        self.__doc__, self._add_own = summary, add_own
        super().__init__(command, args, default_config=None)

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        self._add_own(parser)

    def instantiate_classes(self) -> None:
        pass
