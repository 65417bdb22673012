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


@pytest.fixture
def wetcow(capsys):
    """Runs a command line, checks its exit status, and returns stdout, or stderr if it is to fail."""

    def run(*args, status=0):
        code = main([str(arg) for arg in args])
        captured = capsys.readouterr()
        assert code == status, captured.err
        return captured.err if status else captured.out

    return run
