"""Reading a file of series that is given as text, bytes or arrays."""

import io

import numpy as np
import pytest
from hypothesis import settings

from wetcow_training.data import labelled
from wetcow_training.errors import InputError
from wetcow_training.files.recordings import Expected

NAN = np.nan
ROWS = [[0.5, 1.5, -2.0], [3.25, 0.0, 1200.0], [7.5, 8.5, 0.25], [1.5, 2.25, 9.0]]
BODY = ["0.5,1.5,-2", "3.25,0,1200", "7.5,8.5,0.25", "1.5,2.25,9"]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def reader(folder):
    def read(content, name="data.CSV", **wanted):
        if isinstance(content, dict):
            np.savez(buffer := io.BytesIO(), **content)
            content, name = buffer.getvalue(), "data.NPZ"
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return labelled.read(folder / name, Expected(**wanted))

    return read


def table(pattern, labels="abab", above=""):
    rows = (
        pattern.format(i=i, label=label, row=row)
        for i, (label, row) in enumerate(zip(labels, BODY, strict=True))
    )
    return above + "\n".join(rows) + "\n"


def assert_holds(recordings, series, labels):
    assert list(recordings.labels) == list(labels)
    for found, wanted in zip(recordings.values, series, strict=True):
        np.testing.assert_array_equal(found, np.array(wanted, np.float32).reshape(len(wanted), -1))


def refusal(read, *args, **kwargs):
    with pytest.raises(InputError) as error:
        read(*args, **kwargs)
    assert "data." in str(error.value)
    assert "\n" not in str(error.value)
    return str(error.value)
