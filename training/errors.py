"""What the command line reports without a traceback."""

import signal


class InputError(ValueError):
    """An option or a file can't be used. The message says what came, what was wanted and what to do."""


class DivergedError(RuntimeError):
    """The loss or the weights are no longer finite. The message gives the likely cause."""


class Stopped(BaseException):
    """SIGTERM or Ctrl-C arrived. Lightning would turn a `KeyboardInterrupt` into a bare exit."""

    def __init__(self, number: int, outcome: str = "") -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}. {outcome}".strip())
        self.status = 128 + number
