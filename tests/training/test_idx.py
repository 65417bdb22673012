import gzip
import struct

import numpy as np
import pytest
from idx_kit import idx_bytes

from wetcow_training.data.idx import read_idx
from wetcow_training.errors import InputError

HEADER = bytes([0, 0, 8, 3, 0, 0, 0, 2, 0, 0, 0, 1, 0, 0, 0, 3])
GOOD = HEADER + bytes([0, 1, 2, 253, 254, 255])


@pytest.mark.parametrize("name", ["images", "images.gz"])
@pytest.mark.parametrize("content", [GOOD, gzip.compress(GOOD)], ids=["plain", "gzipped"])
def test_compression_is_told_from_the_content(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert read_idx(tmp_path / name, ndim=3).tolist() == [[[0, 1, 2]], [[253, 254, 255]]]


def test_sizes_are_big_endian(tmp_path):
    labels = np.arange(300) % 251
    (tmp_path / "labels").write_bytes(idx_bytes(labels))
    np.testing.assert_array_equal(read_idx(tmp_path / "labels", ndim=1), labels)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"<html>Not found</html>", "starts with 3c 68 74 6d"),
        (b"\0\0\x0d\x03" + GOOD[4:], "unsigned bytes starts with 00 00 08 03"),
        (b"\0\0\x08\x01" + GOOD[4:], "3-dimensional"),
        (GOOD[:10], "ends inside its 16-byte header"),
        (GOOD[:-1], "6 values, but holds only 5"),
        (GOOD + b"\n", "6 values, but holds more"),
        (HEADER[:4] + struct.pack(">3I", 0, 28, 28), r"declares shape \(0, 28, 28\)"),
        (HEADER[:4] + struct.pack(">3I", 1000, 1000, 1000), "holds only 0"),
        (HEADER[:4] + b"\xff" * 12, "expected 1 to 2,147,483,648 values"),
        (gzip.compress(GOOD)[:-12], "damaged gzip"),
        (gzip.compress(GOOD)[:-8] + bytes(8), "damaged gzip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, cause):
    (tmp_path / "images").write_bytes(content)
    with pytest.raises(InputError, match=cause) as error:
        read_idx(tmp_path / "images", ndim=3)
    assert str(tmp_path / "images") in str(error.value)
