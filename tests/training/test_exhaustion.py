"""Running out of memory or disk gives one line and status 2."""

import errno
import threading

import numpy as np
import pytest
import torch

from wetcow_training.commands import simulate
from wetcow_training.errors import InputError


def fill_disk():
    raise OSError(errno.ENOSPC, "No space left on device")


def fill_disk_in_a_thread():
    thread = threading.Thread(target=fill_disk)
    thread.start()
    thread.join()


def fill_gpu():
    raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB. GPU 0 has\n8 GiB")


def blame_an_option():
    try:
        torch.empty(2**58)
    except RuntimeError as error:
        raise InputError("an option is wrong") from error


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: np.empty(2**57), "out of memory when asking for 1.00 EiB"),
        (lambda: torch.empty(2**58), "out of memory"),
        (blame_an_option, "out of memory"),
        (fill_gpu, "out of GPU memory when asking for 2.00 GiB"),
        (fill_disk, "out of disk space"),
        (fill_disk_in_a_thread, "out of disk space"),
    ],
)
def test_a_shortage_is_one_line(wetcow, monkeypatch, work, message):
    monkeypatch.setattr(simulate, "run", lambda args: work())
    said = wetcow("simulate", status=2)
    assert message in said and said.count("\n") == 1


def test_other_errors_keep_their_traceback(wetcow, monkeypatch):
    monkeypatch.setattr(simulate, "run", lambda args: torch.ones(2) @ torch.ones(3))
    with pytest.raises(RuntimeError):
        wetcow("simulate")
