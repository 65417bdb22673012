"""The CUDA path: as much as can be checked with no GPU, and then the tests that need one."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from layer_kit import MixingLayer, assert_same, every_layer, lively, results, smooth_layers
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

from wetcow_torch import WetcowEncoder, WetcowLayer
from wetcow_torch.solvers import backends, fused, reference
from wetcow_torch.solvers.cuda import check
from wetcow_torch.solvers.kinds import PLAIN_RULES, RULES
from wetcow_torch.solvers.rules import Network

needs_triton = pytest.mark.skipif(not importlib.util.find_spec("triton"), reason="needs Triton")
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")


@needs_triton
@pytest.mark.parametrize("name", ["interpret", "compile_cubins"])
@pytest.mark.slow
def test_triton_kernels(name):
    script = Path(__file__).with_name("triton_checks.py")
    folders = os.pathsep.join(map(str, [script.parents[1], script.parents[2] / "benchmarks"]))
    environment = {"TRITON_INTERPRET": str(int(name == "interpret")), "PYTHONPATH": folders}
    done = subprocess.run(
        [sys.executable, script, name], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]


@needs_triton
@every_layer
@pytest.mark.parametrize("backend", ["auto", "fused", "reference"])
def test_everything_stays_on_the_device(kind, backend):
    with FakeTensorMode(), torch.no_grad():
        with torch.device("cuda"):
            layer, x = kind(2, 8, 2, bidirectional=True, substeps=2, backend=backend), torch.ones(3, 4, 2)
        if kind is MixingLayer and backend == "fused":
            with pytest.raises(RuntimeError, match="cannot run mixing or a frequency shift on CUDA"):
                layer(x)
            return
        for dt in None, 0.5, torch.ones(3, 4):
            assert [y.device.type for y in layer(x, dt=dt)] == ["cuda", "cuda"]


def test_lengths_and_dt_may_stay_on_the_cpu():
    with FakeTensorMode(), torch.no_grad():
        with torch.device("cuda"):
            encoder, x = WetcowEncoder(2, 8, 1), torch.ones(3, 4, 2)
        for lengths in torch.tensor([4, 2, 1]), [4, 2, 1]:
            for dt in None, torch.ones(4), torch.ones(3, 4):
                assert encoder(x, lengths, dt).device.type == "cuda"


@needs_triton
@pytest.mark.parametrize("place", range(7))
@pytest.mark.parametrize("change", [torch.Tensor.double, torch._neg_view, lambda x: x[:-1]])
def test_nothing_is_launched_on_a_tensor_that_would_be_misread(place, change):
    from wetcow_torch.solvers.cuda import scan

    tensors = [
        torch.ones(4, 3, 2),
        torch.ones(4, 3),
        torch.ones(3, 8),
        *WetcowLayer(2, 8).cells[0]._network(),
    ]
    tensors[place] = change(tensors[place])
    given = "wetcow", *tensors[:3], Network(*tensors[3:]), *torch.ones(2, 4, 3, 8)
    with pytest.raises(RuntimeError, match="but"):
        scan.forward(*given)
    with pytest.raises(RuntimeError, match="but"):
        scan.backward(*given, torch.ones(4, 3, 8), torch.ones(3, 8), torch.ones(0, 3, 2), torch.ones(0, 3))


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
    check._check_once.cache_clear()
    yield
    check._check_once.cache_clear()


def call(kind, units, batch=2):
    """The arguments of ``check.works``."""
    rule, ones = RULES[kind], torch.ones
    network = Network(
        ones(rule.input_planes, units, 3),
        ones(rule.input_planes, units),
        ones(rule.planes, units, units),
        ones(rule.constants, units),
    )
    return kind, ones(4, batch, 3), ones(4, 1), ones(batch, rule.planes * units), network


def crash(*arguments):
    raise RuntimeError("no kernel image")


def wrong_values(kind, input, *rest):
    return reference.unrolled(kind, 1.1 * input, *rest)


def wrong_gradient(kind, input, h, *rest):
    return reference.unrolled(kind, input, h + 0.1 * (h - h.detach()), *rest)


def wrong_at_five_units(kind, input, h, state, network):
    scan = wrong_values if network.constants.shape[1] == 5 else reference.unrolled
    return scan(kind, input, h, state, network)


@pytest.mark.parametrize("broken", [crash, wrong_values, wrong_gradient])
def test_the_check_fails_a_broken_kernel_and_warns_once(monkeypatch, unchecked, recwarn, broken):
    monkeypatch.setattr(fused, "scan", broken)
    assert [check.works(*call("wetcow", 4, batch)) for batch in (1, 16)] == [False, False]
    assert ["failed its check" in str(warning.message) for warning in recwarn] == [True]


def test_auto_falls_back_when_the_kernel_fails(monkeypatch, unchecked):
    monkeypatch.setattr(fused, "scan", wrong_values)
    monkeypatch.setattr(torch.Tensor, "is_cuda", True)
    monkeypatch.setattr(torch.Tensor, "is_cpu", False)
    monkeypatch.setattr(backends, "_HAS_TRITON", True)
    x = torch.randn(4, 2, 2)
    with pytest.warns(RuntimeWarning, match="failed its check"):
        found = lively(WetcowLayer, 2, 8)(x)
    assert_same(found, lively(WetcowLayer, 2, 8, backend="reference")(x), 0)


@pytest.mark.parametrize("compiler", [None, "no-such-compiler", sys.executable])
def test_the_warning_names_a_missing_c_compiler(monkeypatch, tmp_path, unchecked, compiler):
    monkeypatch.setattr(fused, "scan", crash)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    if compiler:
        monkeypatch.setenv("CC", compiler)
    with pytest.warns(RuntimeWarning, match="no kernel image") as caught:
        check.works(*call("lif", 4))
    assert ("needs a C compiler" in str(caught[0].message)) == (compiler != sys.executable)


@pytest.mark.parametrize("kind", PLAIN_RULES)
def test_the_check_passes_a_sound_kernel_and_leaves_no_trace(unchecked, kind):
    state = torch.get_rng_state()
    with torch.inference_mode():
        assert all(check.works(*call(kind, units)) for units in (1, 48, 144))
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.filterwarnings("ignore:The fused")
@pytest.mark.parametrize("dynamic", [False, True])
def test_the_compiler_checks_each_size_and_does_not_trace_it(monkeypatch, unchecked, dynamic):
    def run(kind, input, *rest):
        return input + check.works(kind, input, *rest)

    monkeypatch.setattr(fused, "scan", wrong_at_five_units)
    compiled = torch.compile(run, fullgraph=True, dynamic=dynamic, backend="eager")
    assert [compiled(*call("lif", units)).mean().item() for units in (6, 5, 7)] == [2, 1, 2]


@pytest.mark.filterwarnings("ignore:The fused")
def test_fake_tensors_get_a_real_check_if_their_device_exists(monkeypatch, unchecked):
    monkeypatch.setattr(fused, "scan", wrong_at_five_units)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    with FakeTensorMode():
        assert [check.works(*call("lif", units)) for units in (5, 6)] == [False, True]
        with torch.device("cuda"):
            assert check.works(*call("lif", 5))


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
