"""The parser of the commands that do not use Lightning."""

import argparse
from typing import NoReturn

from ..errors import InputError


class PlainParser(argparse.ArgumentParser):
    def __init__(self, command: str, description: str, folder: bool = True) -> None:
        super().__init__(prog=f"wetcow {command}", description=description, allow_abbrev=False)
        if folder:
            self.add_argument(
                "--out", metavar="DIR", help=f"a new or empty folder (default: runs/{command}-N)"
            )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}\n`{self.prog} --help` lists the options.")
