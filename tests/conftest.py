import pytest
import torch


@pytest.fixture(autouse=True)
def seeded():
    """No test's random numbers depend on which tests ran before it."""
    torch.manual_seed(0)


@pytest.fixture(autouse=True)
def threads_put_back():
    """A test or a command may set torch's number of threads, which must not outlast it."""
    threads = torch.get_num_threads()
    yield
    torch.set_num_threads(threads)
