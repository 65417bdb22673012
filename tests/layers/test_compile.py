"""torch.compile, torch.export, the custom op's contract, and ONNX."""

import io

import onnxruntime
import pytest
import torch
from layer_kit import assert_same, every_backend, every_layer, lively, results
from torch.export import Dim

from wetcow_torch import KuramotoLayer, LIFLayer, WetcowLayer
from wetcow_torch.solvers import physics


@pytest.fixture(autouse=True)
def fresh_compiler():
    torch.compiler.reset()


@every_layer
def test_compiled_training_equals_eager(kind):
    layer = lively(kind, 2, 8, 2, bidirectional=True, batch_first=True)
    x, dt = torch.randn(3, 6, 2, requires_grad=True), torch.rand(3, 6)
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    assert_same(results(layer, x, None, dt, run=compiled), results(layer, x, None, dt), 1e-5)


@pytest.mark.slow
def test_inductor_trains_at_any_length_and_still_refuses_a_negative_dt():
    layer = lively(WetcowLayer, 2, 8)
    compiled = torch.compile(layer, fullgraph=True, dynamic=True)
    for steps in 6, 11:
        x, dt = torch.randn(steps, 3, 2), torch.rand(steps, 3)
        assert_same(results(layer, x, None, dt, run=compiled), results(layer, x, None, dt), 1e-4)
    with pytest.raises(RuntimeError, match="dt must be finite and not negative"):
        compiled(x, None, -dt)


@every_layer
@every_backend
def test_the_graph_does_not_grow_with_the_sequence(kind, backend):
    sizes, layer = [], lively(kind, 2, 8, backend=backend)

    def count_nodes(graph, inputs):
        sizes.append(len(graph.graph.nodes))
        return graph

    compiled = torch.compile(layer, fullgraph=True, dynamic=False, backend=count_nodes)
    for steps in 4, 100:
        x = torch.randn(steps, 3, 2)
        with torch.no_grad():
            assert_same(compiled(x), layer(x), 1e-5)
    assert sizes == [sizes[0]] * 2


@every_layer
def test_an_exported_program_takes_other_sizes_and_trains(kind):
    layer, x = lively(kind, 2, 8), torch.randn(9, 5, 2, requires_grad=True)
    with torch.no_grad():
        exported = torch.export.export(
            layer, (torch.randn(4, 3, 2),), dynamic_shapes=[{0: Dim("t"), 1: Dim("b")}]
        )
    torch.export.save(exported, file := io.BytesIO())
    assert_same(results(torch.export.load(file).module(), x)[:3], results(layer, x)[:3], 1e-6)


@every_layer
@pytest.mark.parametrize("keep", [True, False])
def test_opcheck(kind, keep):
    cell = lively(kind, 2, 8).cells[0]
    network, _, mixing = physics.network(cell._kind, cell._for_solvers(cell._stored()))
    tensors = torch.randn(4, 3, 2), torch.rand(4, 3), torch.randn(3, 8), *network, *(mixing or ())
    leaves = [tensor.detach().requires_grad_(keep) for tensor in tensors]
    report = torch.library.opcheck(torch.ops.wetcow.scan, (cell._kind, *leaves[:7], keep, None, *leaves[7:]))
    assert set(report.values()) == {"SUCCESS"}


def run_in_onnx(module, example, names, dynamic_shapes, given):
    program = torch.onnx.export(module.eval(), example, dynamic_shapes=dynamic_shapes, verbose=False)
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())
    found = session.run(None, {name: tensor.numpy() for name, tensor in zip(names, given, strict=True)})
    return [torch.from_numpy(array) for array in found]


def trained(kind):
    layer = lively(kind, 2, 8)
    optimizer = torch.optim.Adam(layer.parameters(), 1e-2)
    for _ in range(3):
        layer(torch.randn(5, 4, 2))[1].square().mean().backward()
        optimizer.step()
    return layer


@every_layer
@pytest.mark.slow
def test_onnx_runs_a_layer_at_another_length_and_batch(kind):
    def inputs(steps, batch):
        return 2 * torch.randn(steps, batch, 2), torch.randn(1, batch, 8), torch.rand(steps, batch)

    layer, given, both = trained(kind), inputs(17, 5), {0: Dim.DYNAMIC, 1: Dim.DYNAMIC}
    found = run_in_onnx(layer, inputs(4, 3), ["input", "hx", "dt"], [both, {1: Dim.DYNAMIC}, both], given)
    assert_same(found, layer(*given), 1e-4)


def test_onnx_runs_a_cell():
    cell, given = trained(WetcowLayer).cells[0], (torch.randn(3, 2), torch.randn(3, 8))
    found = run_in_onnx(cell, (torch.zeros(3, 2), torch.zeros(3, 8)), ["input", "hx"], None, given)
    assert_same(found, [cell(*given)], 1e-5)


@pytest.mark.parametrize(
    ("kind", "options"),
    [(kind, {}) for kind in (WetcowLayer, KuramotoLayer, LIFLayer)]
    + [(WetcowLayer, {"fullgraph": True}), (KuramotoLayer, {"fullgraph": True, "dynamic": True})],
)
@pytest.mark.slow
def test_the_compiled_reference_trains(kind, options):
    layer, x = lively(kind, 2, 8, backend="reference"), torch.randn(5, 3, 2, requires_grad=True)
    compiled = torch.compile(layer, backend="aot_eager", **options)
    assert_same(results(layer, x, run=compiled), results(layer, x), 1e-4)


def test_the_reference_trains_under_the_default_compiler():
    layer, x = lively(LIFLayer, 2, 8, backend="reference"), 3 * torch.randn(5, 3, 2)
    assert_same(results(layer, x, run=torch.compile(layer)), results(layer, x), 1e-4)


def test_the_compiled_reference_has_second_derivatives_and_ignores_autocast():
    layer, x = lively(KuramotoLayer, 2, 8, backend="reference"), torch.randn(3, 2, 2, requires_grad=True)

    def derivatives(run):
        with torch.autocast("cpu"):
            output = run(x)[0]
        (first,) = torch.autograd.grad(output.sin().sum(), x, create_graph=True)
        return [output, first, *torch.autograd.grad(first.square().sum(), x)]

    assert_same(derivatives(torch.compile(layer, backend="eager")), derivatives(layer), 1e-5)


def test_a_transform_of_the_reference_compiles():
    layer, x = lively(KuramotoLayer, 2, 8, backend="reference"), torch.randn(2, 2, 3, 2)
    gradients = torch.vmap(torch.func.grad(lambda x: layer(x)[0].sin().sum()))
    assert_same(torch.compile(gradients, fullgraph=True, backend="eager")(x), gradients(x), 1e-5)


def test_torchdiffeq_runs_outside_the_compiled_graphs():
    layer, x = lively(KuramotoLayer, 2, 8, solver="rk4", adjoint=True), torch.randn(3, 2, 2)
    graphs = []
    compiled = torch.compile(layer, backend=lambda graph, inputs: graphs.append(graph.code) or graph)
    assert_same(results(layer, x, run=compiled), results(layer, x), 1e-6)
    assert graphs
    assert not any("linear" in code for code in graphs)


def test_the_exported_reference_needs_no_custom_op_and_trains_at_another_length():
    layer, x = lively(KuramotoLayer, 2, 8, backend="reference"), torch.randn(7, 3, 2, requires_grad=True)
    exported = torch.export.export(layer, (torch.randn(4, 3, 2),), dynamic_shapes=[{0: Dim("t")}])
    assert "ops.wetcow" not in exported.graph_module.code
    assert_same(results(layer, x, run=exported.module()), results(layer, x), 1e-4)


@every_layer
@pytest.mark.filterwarnings("ignore")  # tracing is deprecated, and warns of every check on a shape
def test_a_jit_trace_trains(kind):
    layer, x = lively(kind, 2, 8), torch.randn(5, 3, 2)
    assert_same(results(layer, x, run=torch.jit.trace(layer, x)), results(layer, x), 1e-6)
