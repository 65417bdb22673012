"""What the commands' option parsers share, without Lightning."""

from typing import Any, NoReturn

from jsonargparse import ArgumentParser
from jsonargparse.typing import PositiveInt

from ..data.split_data import SplitData
from ..errors import InputError


class TerseParser(ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, allow_abbrev=False, **kwargs)

    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        """Report without the usage text, which runs to two screens."""
        raise InputError(f"{message}\n`{self.prog} --help` lists the options.") from ex


def add_common_arguments(parser: ArgumentParser) -> None:
    """The options of `fit`, `compare`, `test` and `predict` that are not the model's or the trainer's."""
    parser.add_argument(
        "--out", type=str | None, metavar="DIR", help="The output folder. Nothing in it is lost."
    )
    parser.add_argument("--threads", type=PositiveInt | None, help="CPU threads; null leaves it to torch.")
    parser.add_argument(
        "--test",
        type=bool,
        default=True,
        help="Turn off while choosing settings: no test set is scored, and no validation series "
        "is trained on.",
    )
    parser.add_class_arguments(SplitData, "data", instantiate=False)


def check_seed(seed: int) -> None:
    if isinstance(seed, bool) or not 0 <= seed < 2**32:
        raise InputError(f"the seed is {seed}; expected 0 to {2**32 - 1}.")
