"""How the commands' option parsers report a mistake."""

from typing import NoReturn

from jsonargparse import ArgumentParser

from ..errors import InputError


class TerseParser(ArgumentParser):
    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        """Report without the usage text, which runs to two screens."""
        raise InputError(f"{message}\n`{self.prog} --help` lists the options.") from ex
