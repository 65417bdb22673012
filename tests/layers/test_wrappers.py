"""Hooks, and the tools that are built on them or that rewrite a module's weights."""

import copy
import warnings

import pytest
import torch
from layer_kit import assert_same, every_layer, lively, results
from torch import nn
from torch.nn.utils import parametrizations, prune
from torch.optim import swa_utils
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import FlopCounterMode

from wetcow_torch import KuramotoLayer, LIFLayer, Mode, WetcowCell, WetcowConv2d, WetcowLayer, wiring

KINDS = [WetcowLayer, KuramotoLayer, LIFLayer]
every_module = pytest.mark.parametrize("kind", [*KINDS, WetcowConv2d])
every_wiring = pytest.mark.parametrize("sparse", [False, True])


def build(kind, seed=0, **options):
    """A module, the part of it that holds the coupling, and a function that runs any module like it."""
    generator = torch.Generator().manual_seed(1)
    if kind is WetcowConv2d:
        module, x = lively(kind, 2, 8, 3, seed=seed, **options), torch.randn(3, 2, 6, 6, generator=generator)
        return module, module, lambda each: each(x)
    module, x = lively(kind, 2, 8, seed=seed, **options), 2 * torch.randn(6, 3, 2, generator=generator)
    return module, module.cells[0], lambda each: torch.cat(each(x))


def ring(kind, sparse):
    return wiring.ring(8 if kind is LIFLayer else 4, sparse=sparse)


@every_layer
def test_each_cell_is_called_once_with_its_sequence(kind):
    layer, x, seen = lively(kind, 2, 8, 2, bidirectional=True), torch.randn(5, 3, 2, requires_grad=True), []
    for i, cell in enumerate(layer.cells):
        cell.register_forward_hook(
            lambda _, given, found, i=i: seen.append((i, given[0].shape, found[0].shape))
        )
        cell.register_full_backward_hook(lambda *_, i=i: seen.append(i))
    layer(x)[0].sum().backward()
    assert seen[:4] == [(i, (5, 3, 2 if i < 2 else 16), (5, 3, 8)) for i in range(4)]
    assert sorted(seen[4:]) == [0, 1, 2, 3]


@every_module
def test_pruned_modules_with_one_state_dict_agree(kind):
    (first, a, run), (second, b, _), (plain, c, _) = build(kind), build(kind, seed=1), build(kind)
    for part in a, b:
        prune.l1_unstructured(part, "coupling", 0.5)
    second.load_state_dict(first.state_dict())
    c.coupling.data *= a.coupling_mask
    assert_same([run(first), run(second)], [run(plain)] * 2, 0)


@every_module
@pytest.mark.parametrize(
    "wrap",
    [
        nn.utils.spectral_norm,
        nn.utils.weight_norm,
        parametrizations.spectral_norm,
        parametrizations.weight_norm,
    ],
)
def test_a_normalised_coupling_trains(kind, wrap):
    (module, part, run), (plain, plain_part, _) = build(kind), build(kind)
    with warnings.catch_warnings(action="ignore"):
        wrap(part, "coupling")
    optimizer = torch.optim.SGD([p for name, p in part.named_parameters() if "coupling" in name], 0.01)
    start = run(module.eval()).detach()
    for _ in range(2):
        optimizer.zero_grad()
        run(module).sin().sum().backward()
        optimizer.step()
    found = run(module)
    plain_part.coupling.data.copy_(part.coupling)
    assert_same([found], [run(plain)], 0)
    assert not torch.allclose(found, start)


def test_a_network_is_not_loaded_into_a_pruned_cell():
    cell = prune.identity(WetcowCell(1, 4), "coupling")
    with pytest.raises(ValueError, match="coupling is pruned"):
        cell.load_network(Mode(0.1, 1, 3, 0, 0))


@every_module
def test_lightnings_pruning(kind):
    from lightning.pytorch.callbacks import ModelPruning

    module, part, run = build(kind)
    pruning = ModelPruning(
        "l1_unstructured", [(part, "coupling")], amount=0.5, use_lottery_ticket_hypothesis=False
    )
    pruning.apply_pruning(0.5)
    for _ in range(2):
        run(module).sum().backward()
    assert part.coupling_orig.grad.any()
    assert not part.coupling_orig.grad[part.coupling_mask == 0].any()


@every_module
@pytest.mark.parametrize("buffers", [False, True])
def test_accelerates_offloading(kind, buffers):
    accelerate = pytest.importorskip("accelerate")
    module, part, run = build(kind, **({} if kind is WetcowConv2d else {"wiring": ring(kind, buffers)}))
    expected = run(module)
    accelerate.cpu_offload(module, torch.device("cpu"), offload_buffers=buffers)
    assert part.coupling.is_meta
    assert_same([run(module), run(module)], [expected] * 2, 0)


@every_layer
@every_wiring
@pytest.mark.parametrize("average", [None, swa_utils.get_ema_multi_avg_fn(0.9)])
def test_averaging_buffers_keeps_the_wiring(kind, sparse, average):
    layer, _, run = build(kind, wiring=ring(kind, sparse))
    averaged = swa_utils.AveragedModel(layer, use_buffers=True, multi_avg_fn=average)
    for _ in range(20):
        averaged.update_parameters(layer)
    assert_same([run(averaged)], [run(layer)], 0)


@every_layer
@every_wiring
@pytest.mark.parametrize("by_context", [False, True])
def test_a_wiring_survives_the_meta_device(kind, sparse, by_context):
    with torch.device("meta" if by_context else "cpu"):
        layer = kind(2, 8, wiring=ring(kind, sparse), device=None if by_context else "meta")
    assert layer(torch.empty(5, 3, 2, device="meta"))[0].shape == (5, 3, 8)
    torch.manual_seed(0)
    layer.to_empty(device="cpu").reset_parameters()
    torch.manual_seed(0)
    torch.testing.assert_close(layer.state_dict(), kind(2, 8, wiring=ring(kind, sparse)).state_dict())
    assert torch.equal(layer.cells[0].wiring.to_dense(), ring(kind, False))


def test_a_wiring_that_never_had_values_is_refused():
    layer = WetcowLayer(2, 8, wiring=torch.ones(4, 4, dtype=torch.bool, device="meta"), device="meta")
    with pytest.raises(RuntimeError, match="load a state dict"):
        layer.to_empty(device="cpu").reset_parameters()


@every_module
def test_stored_zeros_are_the_default_dynamics(kind):
    torch.manual_seed(0)
    module = kind(2, 64, 3) if kind is WetcowConv2d else kind(2, 64).cells[0]

    def dynamics():
        if kind in (WetcowLayer, WetcowConv2d):
            return [module.mode.gamma, module.mode.omega, module.mode.alpha]
        return [module.tau if kind is LIFLayer else module.omega]

    expected = dynamics()
    for parameter in module.parameters():
        nn.init.zeros_(parameter)
    assert_same(dynamics(), expected, 0)
    assert max(values.std() for values in expected) > 0.1


@every_module
def test_parameters_alone_are_not_taken_for_an_older_format(kind):
    (first, _, run), (second, _, _) = build(kind), build(kind, seed=1)
    second.load_state_dict(dict(first.named_parameters()), strict=False)
    assert_same([run(second)], [run(first)], 0)


@every_module
def test_an_edit_through_data_counts_at_once(kind):
    module, _, run = build(kind)
    for parameter in module.parameters():
        with torch.no_grad():
            before = run(module)
            parameter.data.add_(0.05)
            twin = copy.deepcopy(module)
            twin.backend = "reference"
            assert not torch.equal(run(module), before)
            assert_same([run(module)], [run(twin)], 1e-4)


@every_layer
def test_weights_in_any_layout_work_and_a_wrong_size_is_not_read(kind):
    layer, cell, run = build(kind)
    expected = run(layer)
    cell.coupling.data = cell.coupling.data.mT.contiguous().mT
    assert_same([run(layer)], [expected], 1e-5)
    cell.coupling.data = cell.coupling.data[:, :-1].contiguous()
    with pytest.raises(RuntimeError, match="size"):
        run(layer)


@every_module
def test_a_vectorised_jacobian(kind):
    module = build(kind)[0]
    x = torch.randn(2, 3, 4) if kind is WetcowConv2d else torch.randn(3, 2, 2)
    run = module if kind is WetcowConv2d else lambda x: torch.cat(module(x))
    assert_same(*([torch.autograd.functional.jacobian(run, x, vectorize=v)] for v in (True, False)), 1e-5)


@every_module
def test_flops_are_counted_as_for_the_reference(kind):
    counts = []
    for backend in "auto", "fused", "reference":
        module, _, run = build(kind, backend=backend)
        with FlopCounterMode(display=False) as counter:
            output = run(module)
            counts.append(counter.get_total_flops())
            output.sum().backward()
        assert counter.get_total_flops() >= 2 * counts[-1]
    assert counts[0] == counts[1] == counts[2] > 0


class Watcher(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        return function(*args, **(kwargs or {}))


@every_layer
def test_the_short_way_and_the_op_agree(kind):
    layer = lively(kind, 3, 10, 2, bidirectional=True)
    given = [x.requires_grad_() for x in (torch.randn(5, 4, 3), torch.randn(4, 4, 10), 2 * torch.rand(5, 4))]
    expected = results(layer, *given)
    with Watcher():
        assert_same(results(layer, *given), expected, 1e-4)
    # And where only the backward pass is watched.
    loss = layer(*given)[0].sin().sum()
    expected = torch.autograd.grad(loss, [*given, *layer.parameters()], retain_graph=True)
    with Watcher():
        assert_same(torch.autograd.grad(loss, [*given, *layer.parameters()]), expected, 1e-4)


@every_module
def test_scripting_names_the_way_round(kind):
    with warnings.catch_warnings(action="ignore"), pytest.raises(RuntimeError, match=r"torch\.export"):
        torch.jit.script(nn.Sequential(build(kind)[0]))


@every_layer
def test_a_grus_attribute_names_its_counterpart(kind):
    layer = kind(2, 8)
    with pytest.raises(AttributeError, match=r"cells\[i\]\.coupling"):
        _ = layer.weight_hh_l0
    assert not hasattr(layer, "anything_else")
