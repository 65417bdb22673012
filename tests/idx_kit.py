"""Small data sets in MNIST's format."""

import gzip
import struct

import numpy as np


def idx_bytes(array):
    array = np.asarray(array, dtype=np.uint8)
    return struct.pack(f">HBB{array.ndim}I", 0, 8, array.ndim, *array.shape) + array.tobytes()


def write_idx_folder(folder, *, zipped=False, rename=str, size=4):
    """Writes 60 training and 21 test images of noise, in which class k has a bright row k."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    arrays = {}
    for part, count in (("train", 60), ("t10k", 21)):
        labels = np.arange(count) % 3
        images = rng.integers(0, 60, (count, size, size))
        images[np.arange(count), labels] += 190
        arrays[part] = images, labels
        for name, array in ((f"{part}-images-idx3-ubyte", images), (f"{part}-labels-idx1-ubyte", labels)):
            content = idx_bytes(array)
            (folder / rename(name)).write_bytes(gzip.compress(content) if zipped else content)
    return arrays
