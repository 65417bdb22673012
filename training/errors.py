"""What the command line reports without a traceback."""

import signal


class InputError(ValueError):
    """An option or a file can't be used. The message says what came, what was wanted and what to do.

    >>> from wetcow_training.data import ClassificationData
    >>> from wetcow_training.errors import InputError
    >>> try:
    ...     ClassificationData(batch_size=0)
    ... except InputError as error:
    ...     print(error)
    data.batch_size is 0; expected 1 or more.
    """


class DivergedError(RuntimeError):
    """The loss or the weights are no longer finite. The message gives the likely cause.

    >>> import numpy as np
    >>> from wetcow_training.errors import DivergedError
    >>> from wetcow_training.estimators import WetcowRegressor
    >>> reckless = WetcowRegressor(hidden_size=4, random_state=0, model_options={"learning_rate": 1e30})
    >>> try:
    ...     reckless.fit(np.eye(8), np.arange(8))
    ... except DivergedError:
    ...     print("Lower the learning rate.")
    Lower the learning rate.
    """


class Stopped(BaseException):
    """SIGTERM or Ctrl-C arrived. Lightning would turn a `KeyboardInterrupt` into a bare exit."""

    def __init__(self, number: int, outcome: str = "") -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}. {outcome}".strip())
        self.status = 128 + number
