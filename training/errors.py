"""The error that the command line reports without a traceback."""


class InputError(ValueError):
    """An option or a file can't be used. The message says what came, what was wanted and what to do."""
