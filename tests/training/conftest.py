import gzip
import struct

import numpy as np
import pytest
import torch
import torchvision

from wetcow_training.main import main


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """Tiny models need no more, and a command's --threads must not outlast these tests."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


@pytest.fixture(autouse=True)
def offline_in_empty_folder(monkeypatch, tmp_path):
    def fail(*args, **kwargs):
        raise RuntimeError("Error downloading train-images-idx3-ubyte.gz:\nno route")

    monkeypatch.setattr(torchvision.datasets.MNIST, "download", fail)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def idx_bytes():
    def encode(array):
        array = np.asarray(array, dtype=np.uint8)
        return struct.pack(f">HBB{array.ndim}I", 0, 8, array.ndim, *array.shape) + array.tobytes()

    return encode


@pytest.fixture(scope="session")
def write_idx_folder(idx_bytes):
    """Writes 60 training and 21 test images of 4×4 noise, in which class k has a bright row k."""

    def write(folder, *, zipped=False, rename=str):
        folder.mkdir(parents=True, exist_ok=True)
        rng = np.random.default_rng(0)
        arrays = {}
        for part, count in (("train", 60), ("t10k", 21)):
            labels = np.arange(count) % 3
            images = rng.integers(0, 60, (count, 4, 4))
            images[np.arange(count), labels] += 190
            arrays[part] = images, labels
            for name, array in ((f"{part}-images-idx3-ubyte", images), (f"{part}-labels-idx1-ubyte", labels)):
                content = idx_bytes(array)
                (folder / rename(name)).write_bytes(gzip.compress(content) if zipped else content)
        return arrays

    return write


@pytest.fixture
def wetcow(capsys):
    """Runs a command line, checks its exit status, and returns stdout, or stderr if it is to fail."""

    def run(*args, status=0):
        code = main([str(arg) for arg in args])
        captured = capsys.readouterr()
        assert code == status, captured.err
        return captured.err if status else captured.out

    return run
