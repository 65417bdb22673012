"""Gradients agree with finite differences, and between backends and solvers."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from layer_kit import assert_same, every_backend, every_layer, lively, results, smooth_layers

from wetcow_torch import WetcowLayer, as_complex


def sample(steps, batch, inputs, hidden, dtype=torch.float64):
    values = torch.randn(steps, batch, inputs), torch.randn(1, batch, hidden), 0.2 + torch.rand(steps, batch)
    return [x.to(dtype).requires_grad_() for x in values]


@smooth_layers
@pytest.mark.parametrize(
    "options", [{"backend": "fused", "substeps": 2}, {"backend": "reference"}, {"solver": "rk4"}], ids=str
)
def test_gradcheck(kind, options):
    layer = lively(kind, 2, 6, dtype=torch.float64, **options)
    names = [name for name, _ in layer.named_parameters()]

    def run(x, hx, dt, *parameters):
        return torch.func.functional_call(layer, dict(zip(names, parameters, strict=True)), (x, hx, dt))

    assert torch.autograd.gradcheck(run, (*sample(3, 2, 2, 6), *layer.parameters()), fast_mode=True)


@every_layer
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    steps=st.sampled_from([1, 1, 2, 3, 9]),
    batch=st.sampled_from([1, 2, 3, 5, 31, 33, 70]),
    inputs=st.sampled_from([1, 2, 7, 16, 17]),
    half=st.sampled_from([1, 2, 7, 8, 15, 16, 17, 33]),
    bias=st.booleans(),
    timed=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_fused_equals_reference_at_awkward_sizes(kind, steps, batch, inputs, half, bias, timed, seed):
    layer = lively(kind, inputs, 2 * half, bias=bias, dtype=torch.float64, seed=seed, backend="fused")
    values = sample(steps, batch, inputs, 2 * half)[: 2 + timed]
    fused = results(layer, *values)
    layer.backend = "reference"
    assert_same(fused, results(layer, *values), 1e-9)


@every_layer
@pytest.mark.parametrize("threads", [1, 2, 3])
def test_fused_equals_reference_in_single_precision(kind, threads):
    layer = lively(kind, 5, 74, backend="fused")
    values = sample(7, 101, 5, 74, torch.float32)
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        fused = results(layer, *values)
    finally:
        torch.set_num_threads(before)
    layer.backend = "reference"
    assert_same(fused, results(layer, *values), 2e-4)


@every_layer
@pytest.mark.parametrize(
    "loss", [lambda y, h: y.sum(), lambda y, h: h.sum(), lambda y, h: y[2, :, ::2].sum()]
)
def test_a_loss_on_part_of_the_result(kind, loss):
    layer, x = lively(kind, 2, 6, dtype=torch.float64), torch.randn(5, 3, 2).double()
    gradients = []
    for layer.backend in ("fused", "reference"):
        gradients.append(torch.autograd.grad(loss(*layer(x)), list(layer.parameters())))
    assert_same(*gradients, 1e-10)


@smooth_layers
@pytest.mark.parametrize(
    "options", [{"solver": "dopri5", "rtol": 1e-8, "atol": 1e-9}, {"solver": "rk4", "substeps": 48}], ids=str
)
def test_adjoint_gradients_equal_backpropagated_ones(kind, options):
    layer = lively(kind, 2, 6, dtype=torch.float64, **options)
    values = sample(3, 2, 2, 6)
    backpropagated = results(layer, *values)
    layer.adjoint = True
    assert_same(results(layer, *values), backpropagated, 1e-5)


@every_layer
@every_backend
def test_huge_input_stays_finite_for_thousands_of_steps(kind, backend):
    torch.manual_seed(0)
    x = 1e6 * torch.stack([torch.randn(3000, 2), torch.ones(3000, 2), -torch.ones(3000, 2)], 1)
    with torch.no_grad():
        output, h_n = kind(2, 16, backend=backend)(x)
    assert output.isfinite().all()
    assert h_n.isfinite().all()


@every_backend
@pytest.mark.parametrize("scale", [1.0, 10.0])
def test_amplitudes_are_bounded_whatever_the_weights(backend, scale):
    layer = lively(WetcowLayer, 2, 32, backend=backend)
    with torch.no_grad():
        for parameter in layer.parameters():
            parameter.normal_(std=scale)
        dt = 50 * torch.rand(300)
        amplitude = as_complex(layer(1e6 * torch.randn(300, 2, 2), dt=dt)[0]).abs()
        gamma, _, alpha, p, q, _, _, depth = (x.double() for x in layer.cells[0]._derived().constants)
    margin = alpha - torch.hypot(p, q)
    assert (margin > 0).all()
    # A step leaves no more than dA/dt = A·(γ − margin·A) does from an infinite start, at the highest γ
    # to which the input can shift a mode.
    highest, h = gamma + depth.abs(), dt.double()[:, None, None]
    bound = torch.where(highest == 0, 1 / h, highest / -torch.expm1(-h * highest)) / margin
    assert (amplitude <= 1.01 * bound + 1e-30).all()  # float32 knows a small margin only roughly
    assert (amplitude > 0.5 * bound + 1e-30).any()  # so the bound is not an idle one


@every_layer
@every_backend
@pytest.mark.parametrize("bias", [True, False])
def test_zero_input_has_finite_gradients(kind, backend, bias):
    torch.manual_seed(0)
    x = torch.zeros(2000 if backend == "fused" else 100, 2, 3, requires_grad=True)
    assert all(value.isfinite().all() for value in results(kind(3, 32, bias=bias, backend=backend), x))


@smooth_layers
@pytest.mark.parametrize(
    "options", [{"solver": "rk4"}, {"solver": "dopri5"}, {"solver": "dopri5", "adjoint": True}]
)
def test_zero_input_has_finite_gradients_under_torchdiffeq(kind, options):
    torch.manual_seed(0)
    x = torch.zeros(3, 2, 3, requires_grad=True)
    assert all(value.isfinite().all() for value in results(kind(3, 8, bias=False, **options), x))


def test_nan_input_is_not_hidden():
    x = torch.ones(4, 2, 1)
    x[1, 0] = torch.nan
    output, _ = lively(WetcowLayer, 1, 4)(x)
    assert output[1:, 0].isnan().all()
    assert output[:, 1].isfinite().all()


@every_layer
@pytest.mark.parametrize("options", [{}, {"substeps": 2}], ids=str)
@pytest.mark.parametrize("threads", [1, 2])
def test_a_dt_that_the_batch_shares_reaches_every_tile_and_thread(kind, options, threads):
    layer = lively(kind, 2, 16, bidirectional=True, dtype=torch.float64, backend="fused", **options)
    x, dt = torch.randn(6, 70, 2).double(), (0.2 + torch.rand(6)).double().requires_grad_()
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        fused = results(layer, x, None, dt) + results(layer, x)
    finally:
        torch.set_num_threads(before)
    layer.backend = "reference"
    assert_same(fused, results(layer, x, None, dt) + results(layer, x), 1e-9)
