"""Everyday PyTorch works with all three layers, as it does with nn.GRU."""

import copy
import io
import pickle
import sys
import threading

import pytest
import torch
from layer_kit import assert_same, every_backend, every_layer, lively, results, smooth_layers
from torch import nn
from torch.utils.checkpoint import checkpoint

pytestmark = every_layer


@pytest.fixture
def x():
    return 2 * torch.randn(6, 3, 2, generator=torch.Generator().manual_seed(1))


def test_double_converts_everything(kind, x):
    layer = lively(kind, 2, 8)
    single = layer(x)
    assert {tensor.dtype for tensor in layer.to(torch.float64).state_dict().values()} == {torch.float64}
    assert_same(layer(x.double()), [y.double() for y in single], 1e-5)


@every_backend
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_rounds_weights_and_results_but_not_the_state(kind, backend, dtype, x):
    layer, x = lively(kind, 2, 8, backend=backend).to(dtype), x.to(dtype)
    half = results(layer, x)
    assert {y.dtype for y in half} == {dtype}
    assert all(y.isfinite().all() for y in half)
    assert_same([y.float() for y in half[:2]], layer.float()(x.float()), 1e-2)


@every_backend
def test_autocast_takes_a_lower_precision_and_computes_in_float32(kind, backend, x):
    layer, x = lively(kind, 2, 8, backend=backend), x.bfloat16()
    run = torch.autocast("cpu")(layer)
    assert_same(results(layer, x, run=run), results(layer, x.float()), 0)


def test_copies_and_saved_weights_give_the_same_results(kind, x):
    arguments = {"dt": 0.5, "wiring": torch.ones(4, 4).tril() > 0}
    hidden = 4 if kind.__name__ == "LIFLayer" else 8
    layer, other = lively(kind, 2, hidden, **arguments), lively(kind, 2, hidden, seed=5, **arguments)
    expected = results(layer, x)
    torch.save(layer.state_dict(), file := io.BytesIO())
    other.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    for twin in copy.deepcopy(layer), pickle.loads(pickle.dumps(layer)), other:
        assert_same(results(twin, x), expected, 0)


def test_a_layer_built_on_meta_can_be_initialised_later(kind, x):
    layer = kind(2, 8, device="meta")
    assert layer(x.to("meta"))[0].shape == (6, 3, 8)
    torch.manual_seed(0)
    layer.to_empty(device="cpu").reset_parameters()
    torch.manual_seed(0)
    assert_same(layer(x), kind(2, 8)(x), 0)


@pytest.mark.parametrize("reentrant", [False, True])
def test_activation_checkpointing(kind, reentrant, x):
    layer, gradients = lively(kind, 2, 8, 2), []
    for run in layer, lambda x: checkpoint(layer, x, use_reentrant=reentrant):
        layer.zero_grad()
        run(x.requires_grad_())[0].sin().sum().backward()
        gradients.append([parameter.grad for parameter in layer.parameters()])
    assert_same(*gradients, 0)


def test_the_output_may_be_changed_in_place(kind, x):
    layer = lively(kind, 2, 8)

    def squashed(tanh):
        return results(layer, x, run=lambda x: [tanh(y) for y in layer(x)])

    assert_same(squashed(torch.tanh_), squashed(torch.tanh), 0)


def test_backward_twice_with_the_graph_kept(kind, x):
    layer = lively(kind, 2, 8)
    loss = layer(x)[0].sin().sum()
    assert_same(*(torch.autograd.grad(loss, layer.parameters(), retain_graph=True) for _ in range(2)), 0)


def test_clipping_and_fused_adam_reduce_a_loss(kind, x):
    layer, losses = lively(kind, 2, 8), []
    optimizer = torch.optim.Adam(layer.parameters(), 1e-2, fused=True)
    for _ in range(30):
        optimizer.zero_grad()
        losses.append((layer(x)[1] - 0.5).square().mean())
        losses[-1].backward()
        nn.utils.clip_grad_norm_(layer.parameters(), 1.0, error_if_nonfinite=True)
        optimizer.step()
    assert losses[-1] < 0.7 * losses[0]


def test_strided_and_expanded_input(kind):
    layer = lively(kind, 2, 8)
    inputs = torch.randn(2, 3, 12).permute(2, 1, 0)[::2], torch.randn(3, 1).expand(6, 3, 2)
    hx = torch.randn(8, 3).T[None].requires_grad_()
    for x in inputs:
        assert_same(
            results(layer, x.requires_grad_(), hx), results(layer, x.contiguous(), hx.contiguous()), 0
        )


@pytest.mark.parametrize(
    "options", [{"backend": "fused"}, {"backend": "reference"}, {"solver": "dopri5"}], ids=str
)
def test_an_empty_batch(kind, options):
    if "solver" in options and kind not in smooth_layers.args[1]:
        options = {"substeps": 2}
    layer = kind(2, 8, 2, bidirectional=True, **options)
    output, h_n = layer(torch.ones(5, 0, 2), dt=torch.ones(5, 0))
    assert (output.shape, h_n.shape) == ((5, 0, 16), (4, 0, 8))
    output.sum().backward()
    assert not layer.cells[0].input_weight.grad.any()
    assert layer.cells[0](torch.ones(0, 2)).shape == (0, 8)


def test_inference_mode_and_then_training(kind, x):
    layer = lively(kind, 2, 8)
    with torch.inference_mode():
        inferred = layer(x.clone())
    assert_same(results(layer, x)[:2], inferred, 0)


def test_threads_may_share_a_layer(kind):
    layer, inputs, found = lively(kind, 2, 32), torch.randn(4, 200, 8, 2), {}
    threads = [
        threading.Thread(target=lambda i=i: found.update({i: results(layer, inputs[i])})) for i in range(4)
    ]
    for action in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            action(thread)
    for i in range(4):
        assert_same(found[i], results(layer, inputs[i]), 1e-5)


def test_options_set_later_reach_the_cells(kind, x):
    layer = lively(kind, 2, 8, 2)
    layer.substeps = 3
    assert_same(layer(x), lively(kind, 2, 8, 2, substeps=3)(x), 0)
    with pytest.raises(ValueError, match="substeps"):
        layer.substeps = 0


def test_second_derivatives_need_the_reference_and_say_so(kind, x):
    layer, x = lively(kind, 2, 4, dtype=torch.float64), x[:3, :1].double().requires_grad_()
    (gradient,) = torch.autograd.grad(layer(x)[1].sum(), x, create_graph=True)
    with pytest.raises(RuntimeError, match='backend="reference"'):
        gradient.square().sum().backward()
    layer.backend = "reference"
    if kind in smooth_layers.args[1]:
        assert torch.autograd.gradgradcheck(lambda x: layer(x)[1], x)


def test_torch_func_gives_per_sample_gradients_and_jacobians(kind, x):
    layer, dt = lively(kind, 2, 4), torch.rand(6, 3)

    def loss(parameters, x, dt):
        return torch.func.functional_call(layer, parameters, (x, None, dt))[1].sin().sum()

    parameters = dict(layer.named_parameters())
    each = torch.func.vmap(torch.func.grad(loss), in_dims=(None, 1, 1))(parameters, x, dt)
    expected = torch.autograd.grad(loss(parameters, x[:, 1], dt[:, 1]), layer.parameters())
    assert_same([gradient[1] for gradient in each.values()], expected, 1e-4)
    jacobian = torch.autograd.functional.jacobian(lambda x: layer(x)[1], x)
    assert_same([torch.func.jacfwd(lambda x: layer(x)[1])(x)], [jacobian], 1e-4)
    layer.backend = "fused"
    with pytest.raises(RuntimeError, match='backend="reference"'):
        torch.func.grad(loss)(parameters, x, dt)


def test_thread_count_and_denormals_are_left_alone(kind):
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        lively(kind, 2, 64)(torch.randn(50, 64, 2))[0].sum().backward()
        assert torch.get_num_threads() == 3
        assert (torch.full((1_000_000,), 1e-38) / 8 > 0).all()  # large enough to reach every thread
    finally:
        torch.set_num_threads(before)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_workers_can_run_the_layer_after_a_kernel_has_run(kind):
    layer, x = lively(kind, 2, 64).requires_grad_(False), torch.randn(50, 64, 2)
    expected = layer(x)
    loader = torch.utils.data.DataLoader(
        range(2), num_workers=2, collate_fn=lambda _: layer(x), timeout=120, multiprocessing_context="fork"
    )
    first, second = loader
    assert_same([*first, *second], 2 * expected, 1e-6)
