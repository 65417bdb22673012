"""How the commands' option parsers report a mistake."""

from typing import Any, NoReturn

from jsonargparse import ArgumentParser

from ..errors import InputError


class TerseParser(ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, allow_abbrev=False, **kwargs)

    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        """Report without the usage text, which runs to two screens."""
        raise InputError(f"{message}\n`{self.prog} --help` lists the options.") from ex
