"""Handling SIGTERM and Ctrl-C."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .errors import Stopped

Handler = Callable[[int, Any], None]


def stop_now(number: int, frame: Any) -> None:
    raise Stopped(number)


def handle_with(handler: Handler) -> dict[int, Any]:
    """Set the handler of both signals, and return the earlier ones. Only the main thread gets signals."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    return {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    earlier = handle_with(stop_now)
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
