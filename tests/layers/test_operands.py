"""No kernel misreads a tensor: a call gives the reference's result, or an error that names the fault."""

import copy
import functools
import traceback

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from layer_kit import assert_same, every_backend, every_layer, lively, results
from torch import nn

from wetcow_torch import KuramotoLayer, LIFLayer, Mode, WetcowConv2d, WetcowLayer, simulate, wiring
from wetcow_torch.simulation.heun import kernels as heun
from wetcow_torch.solvers import fused, fused_lattice, lattice, reference
from wetcow_torch.solvers.cpu import launch
from wetcow_torch.solvers.rules import Network

CHANGES = {
    "double": lambda x: x.double(),
    "float": lambda x: x.float(),
    "half": lambda x: x.half(),
    "complex": lambda x: x.to(torch.complex64),
    "fewer columns": lambda x: x[..., :-1].clone(),
    "more columns": lambda x: torch.cat([x, x], -1),
    "one column": lambda x: x[..., :1].clone(),
    "fewer rows": lambda x: x[:-1].clone(),
    "flat": lambda x: x.flatten(),
    "axes reversed": lambda x: x.reshape(x.shape[::-1]),
    "another axis": lambda x: x[None],
    "gaps": lambda x: torch.stack([x, x + 1], -1)[..., 0],
    "transposed": lambda x: x.transpose(0, -1).contiguous().transpose(0, -1),
    "expanded": lambda x: x[..., :1].expand(x.shape),
    "negated": lambda x: torch._neg_view(-x),
}
MODE = Mode(gamma=0.1, omega=1.0, alpha=1.0, beta_a=0.2, beta_adag=0.1j)
SAME_MEANING = "gaps", "transposed", "expanded", "negated"
changes = st.sampled_from(list(CHANGES))
quick = settings(max_examples=300, derandomize=True, deadline=None, database=None)


def agrees_or_explains(change, by_kernels, by_reference):
    try:
        found = by_kernels()
    except (RuntimeError, ValueError) as error:
        assert change not in SAME_MEANING
        assert traceback.extract_tb(error.__traceback__)[-1].line.startswith("raise ")  # not from torch's ops
        assert ", but " in str(error)
    else:
        assert_same(found, by_reference(), 1e-2 if change == "half" else 1e-4)


@functools.cache
def layer_of(kind, form, dtype):
    mask = None if form == "full" else wiring.ring(5, neighbors=1, sparse=form == "sparse")
    return lively(kind, 2, 5 if kind is LIFLayer else 10, wiring=mask, dtype=dtype)


@quick
@given(
    kind=st.sampled_from([WetcowLayer, KuramotoLayer, LIFLayer]),
    form=st.sampled_from(["full", "masked", "sparse"]),
    dtype=st.sampled_from([torch.float32, torch.float64]),
    change=changes,
    data=st.data(),
)
def test_a_layer_with_any_tensor_replaced(kind, form, dtype, change, data):
    layer = copy.deepcopy(layer_of(kind, form, dtype))
    cell = layer.cells[0]
    torch.manual_seed(0)
    shapes = {"input": (4, 3, 2), "hx": (1, 3, layer.hidden_size)}
    tensors = {name: torch.randn(shape, dtype=dtype) for name, shape in shapes.items()}
    own = [name for name in cell.state_dict() if change != "complex" or name not in ("mask", "edges")]
    name = data.draw(st.sampled_from([*tensors, *own]))
    if name in tensors:
        tensors[name] = CHANGES[change](tensors[name])
    else:
        changed = CHANGES[change](getattr(cell, name).detach())
        setattr(cell, name, nn.Parameter(changed) if name in cell._parameters else changed)

    def run(backend):
        layer.backend = backend
        return results(layer, *(x.requires_grad_() for x in tensors.values()))

    agrees_or_explains(change, lambda: run("fused"), lambda: run("reference"))


def with_gradients(function, tensors):
    leaves = [x.detach().requires_grad_() for x in tensors]
    output = function(*leaves)
    return [output, *torch.autograd.grad(output.sin().sum(), leaves)]


@quick
@given(place=st.integers(0, 6), change=changes)
def test_the_scan_op_with_any_tensor_replaced(place, change):
    network = layer_of(WetcowLayer, "full", torch.float32).cells[0]._network()
    torch.manual_seed(0)
    tensors = [torch.randn(4, 3, 2), torch.rand(4, 3), torch.randn(3, 10), *network]
    tensors[place] = CHANGES[change](tensors[place])

    def run(scan):
        return with_gradients(lambda *x: scan("wetcow", *x[:3], Network(*x[3:]))[0], tensors)

    agrees_or_explains(change, lambda: run(fused.scan), lambda: run(reference.scan))


@quick
@given(place=st.integers(0, 1), change=changes)
def test_the_lattice_op_with_any_tensor_replaced(place, change):
    torch.manual_seed(0)
    layer = WetcowConv2d(1, 6, 1)
    tensors = [torch.randn(2, 3, 4, 6), torch.cat([layer._constants(), layer.coupling.flatten(0, 1)])]
    tensors[place] = CHANGES[change](tensors[place])

    def run(relax):
        return with_gradients(lambda *x: relax("wetcow", *x, 2), tensors)

    agrees_or_explains(change, lambda: run(fused_lattice.relax), lambda: run(lattice.reference))


@every_backend
def test_a_replaced_weight_is_named(backend):
    layer, x = lively(WetcowLayer, 2, 10, backend=backend), torch.randn(4, 3, 2)
    cell, expected = layer.cells[0], layer(x)
    cell.input_bias.data = cell.input_bias.double()
    with pytest.raises(RuntimeError, match=r"input_bias has dtype torch.float64, but .* torch.float32"):
        layer(x)
    assert_same(layer.float()(x), expected, 0)
    cell.coupling.data = torch.zeros(2, 4, 4)
    with pytest.raises(RuntimeError, match=r"coupling must have shape \(2, 5, 5\), but got \(2, 4, 4\)"):
        layer(x)


def test_a_weight_that_torch_widens_or_broadcasts_still_runs():
    layer, x = lively(WetcowLayer, 2, 10, dtype=torch.float64), torch.randn(4, 3, 2).double()
    cell = layer.cells[0]
    cell.excitation.data.fill_(0.25)
    cell.input_bias.data.fill_(0.5)
    expected = layer(x)
    cell.excitation.data, cell.input_bias.data = torch.tensor(0.25), torch.full((5,), 0.5)
    assert_same(layer(x), expected, 1e-12)


@every_layer
def test_a_conversion_between_the_passes_is_refused(kind):
    layer = lively(kind, 2, 10)
    loss = layer(torch.randn(4, 3, 2))[0].sum()
    layer.double()
    with pytest.raises(RuntimeError, match="between a forward pass and its backward pass"):
        loss.backward()


def test_an_edge_to_a_missing_unit_is_refused():
    layer = WetcowLayer(2, 10, wiring=wiring.ring(5, neighbors=1, sparse=True))
    layer.cells[0].edges[1, 0] = 5
    with pytest.raises(RuntimeError, match="edge at unit 5, but the units are 0 to 4"):
        layer(torch.randn(4, 3, 2))
    adjacency = torch.sparse_coo_tensor([[0], [2]], [1.0], (2, 2), check_invariants=False)
    with pytest.raises(RuntimeError, match="edge at unit 2, but the units are 0 to 1"):
        simulate(MODE, [1.0, 1.0], [0.0, 1.0], adjacency=adjacency)


def test_a_tensor_whose_memory_was_freed_is_not_read_as_zeros():
    weights = WetcowLayer(2, 10).cells[0]._stored()
    weights[3].untyped_storage().resize_(0)
    call = "wetcow", "wetcow", False, torch.ones(3, 2), None, None, weights, None, None, torch.empty(3, 10)
    with pytest.raises(RuntimeError, match="input_bias has no memory"):
        launch.forward(*call)


@pytest.mark.parametrize("change", ["double", "negated", "gaps", "fewer rows"])
def test_the_simulation_kernels_refuse_what_they_would_misread(change):
    pairs, places = CHANGES[change](torch.zeros(3, 1, 4, 2)), torch.zeros(1, 1, 1, 1, dtype=torch.long)
    operands = {"planes": torch.zeros(3, 1, 2, 16), "pairs": pairs, "places": places}
    with pytest.raises(RuntimeError, match=r"^pairs "):
        heun.launch(heun.copy_kept, heun.Span(0, 3, 0, 1, 4, 1, 0, 0), operands, False)


@pytest.mark.parametrize("options", [{}, {"delays": 0.3, "max_step": 0.05}])
@pytest.mark.parametrize("change", ["gaps", "transposed", "negated"])
def test_a_simulation_takes_any_layout(options, change):
    torch.manual_seed(0)
    tensors = torch.randn(3, dtype=torch.complex128), torch.arange(3).double(), torch.rand(3, 3).double()

    def run(z0, t, adjacency):
        return simulate(MODE, z0, t, adjacency=adjacency, **options)

    assert_same([run(*map(CHANGES[change], tensors))], [run(*tensors)], 1e-12)


@every_layer
@every_backend
@pytest.mark.parametrize("form", ["full", "masked", "sparse"])
def test_buffers_may_be_rewritten_between_two_forward_passes(kind, backend, form):
    """DDP does this, and older releases of torch count it as an edit."""
    layer, x = copy.deepcopy(layer_of(kind, form, torch.float32)), torch.randn(4, 3, 2)
    layer.backend = backend

    def twice(x):
        output = layer(x)[0]
        for buffer in layer.buffers():
            buffer.copy_(buffer.clone())
        return output, layer(x)[1]

    assert_same(results(layer, x, run=twice), results(layer, x), 1e-5)
