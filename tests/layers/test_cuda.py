"""The CUDA path: as much as can be checked with no GPU, and then the tests that need one."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from layer_kit import assert_same, every_layer, lively, results, smooth_layers
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

from wetcow_torch import WetcowLayer
from wetcow_torch.solvers import backends, fused, reference

needs_triton = pytest.mark.skipif(not importlib.util.find_spec("triton"), reason="needs Triton")
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")


@needs_triton
@pytest.mark.parametrize("check", ["interpret", "compile_cubins"])
def test_triton_kernels(check):
    script = Path(__file__).with_name("triton_checks.py")
    environment = {"TRITON_INTERPRET": str(int(check == "interpret")), "PYTHONPATH": str(script.parents[1])}
    done = subprocess.run(
        [sys.executable, script, check], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]


@needs_triton
@every_layer
@pytest.mark.parametrize("backend", ["auto", "fused", "reference"])
def test_everything_stays_on_the_device(kind, backend):
    with FakeTensorMode(), torch.no_grad():
        with torch.device("cuda"):
            layer, x = kind(2, 8, 2, bidirectional=True, substeps=2, backend=backend), torch.ones(3, 4, 2)
        for dt in None, 0.5, torch.ones(3, 4):
            assert [y.device.type for y in layer(x, dt=dt)] == ["cuda", "cuda"]


@smooth_layers
def test_torchdiffeq_creates_nothing_on_the_default_device(kind):
    """torchdiffeq reads values, which fake tensors lack, so here the default device is the wrong one."""
    x = torch.randn(2, 3, 2)
    for solver in "rk4", "dopri5":
        layer = lively(kind, 2, 4, solver=solver)
        expected = layer(x)
        with torch.device("meta"):
            found = layer(x)
        assert_same(found, expected, 0)


@every_layer
def test_the_reference_never_reads_a_value_back(kind):
    class Recorder(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            tags.update(function.tags)
            return function(*args, **(kwargs or {}))

    tags, layer, x = set(), kind(2, 8, backend="reference"), torch.ones(3, 4, 2)
    with Recorder():
        results(layer, x)
    assert tags
    assert not tags & {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}


@pytest.fixture
def unchecked():
    backends._check_once.cache_clear()
    yield
    backends._check_once.cache_clear()


@pytest.mark.parametrize("fault", ["wrong values", "crash"])
def test_auto_warns_once_and_falls_back_when_the_kernel_fails(monkeypatch, unchecked, recwarn, fault):
    def broken(kind, input, *rest):
        if fault == "crash":
            raise RuntimeError("no kernel image")
        return reference.scan(kind, 1.1 * input, *rest)

    monkeypatch.setattr(fused, "scan", broken)
    monkeypatch.setattr(torch.Tensor, "is_cuda", True)
    monkeypatch.setattr(backends, "_HAS_TRITON", True)
    x = torch.randn(4, 2, 2)
    for _ in range(2):
        assert_same(lively(WetcowLayer, 2, 8)(x), lively(WetcowLayer, 2, 8, backend="reference")(x), 0)
    assert ["failed its check" in str(warning.message) for warning in recwarn] == [True]


@pytest.mark.parametrize("kind", ["wetcow", "kuramoto", "lif"])
@pytest.mark.parametrize("whole", [True, False])
def test_the_check_passes_a_sound_kernel_and_leaves_no_trace(unchecked, kind, whole):
    state = torch.get_rng_state()
    with torch.inference_mode():
        assert backends.kernel_works(kind, torch.device("cpu"), whole)
    assert torch.equal(state, torch.get_rng_state())


def test_a_named_backend_is_refused_where_it_cannot_run():
    with pytest.raises(RuntimeError, match='backend="fused" cannot run on meta'):
        WetcowLayer(2, 4, backend="fused", device="meta")(torch.ones(3, 2, device="meta"))


@needs_gpu
@every_layer
@pytest.mark.parametrize("hidden", [2, 70, 300])
@pytest.mark.parametrize("backend", ["fused", "reference", "auto"])
@pytest.mark.filterwarnings("error:The fused")
def test_a_gpu_agrees_with_the_cpu(kind, hidden, backend):
    layer = lively(kind, 3, hidden, backend=backend)
    given = torch.randn(9, 37, 3), torch.randn(1, 37, hidden), torch.rand(9, 37)
    expected = results(layer, *(x.requires_grad_() for x in given))
    found = results(layer.cuda(), *(x.cuda() for x in given))
    assert_same([y.cpu() for y in found], expected, 2e-3)


@needs_gpu
@smooth_layers
@pytest.mark.parametrize("adjoint", [False, True])
def test_torchdiffeq_on_a_gpu(kind, adjoint):
    layer, x = lively(kind, 3, 8, solver="dopri5", adjoint=adjoint), torch.randn(4, 2, 3)
    expected = results(layer, x)
    assert_same([y.cpu() for y in results(layer.cuda(), x.cuda())], expected, 1e-2)


def test_the_compiler_runs_the_check_and_does_not_trace_it(unchecked):
    def run(x):
        return x + backends.kernel_works("lif", x.device, True)

    assert torch.compile(run, fullgraph=True, backend="eager")(torch.zeros(1)) == 1
