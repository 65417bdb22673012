"""The plain solvers on a list of edges, against the same coupling as a matrix."""

import functools

import onnxruntime
import pytest
import torch
from layer_kit import assert_same
from torch import nn
from torch.export import Dim

from wetcow_torch.solvers import ode, reference
from wetcow_torch.solvers.kinds import PLAIN_RULES, RULES
from wetcow_torch.solvers.rules import Network

# Unsorted and one-way. Unit 0 hears three others, unit 3 hears none, and one edge is there twice.
EDGES = torch.tensor([[2, 0, 0, 1, 0, 4, 2], [1, 3, 1, 4, 2, 0, 1]])


def draw(kind, steps=4, batch=3, units=5, edges=EDGES):
    rule = RULES[kind]
    constants = 0.1 + 0.2 * torch.rand(rule.constants, units)
    constants[2:3] += 0.5
    tensors = [torch.randn(steps, batch, 2), 0.3 * torch.rand(steps, batch)]
    tensors += [2 * torch.randn(batch, rule.planes * units), torch.randn(rule.input_planes, units, 2)]
    tensors += [torch.randn(rule.input_planes, units), torch.randn(rule.planes, edges.shape[1]) / 3]
    return [tensor.requires_grad_() for tensor in (*tensors, constants)]


class Listed(nn.Module):
    def __init__(self, kind, scan=reference.scan, edges=EDGES):
        super().__init__()
        self.kind, self.scan, self.edges = kind, scan, nn.Buffer(edges)

    def forward(self, input, h, state, weight, bias, coupling, constants):
        return self.scan(self.kind, input, h, state, Network(weight, bias, coupling, constants), self.edges)


class Dense(Listed):
    def forward(self, input, h, state, weight, bias, coupling, constants):
        to, source = torch.eye(constants.shape[1])[self.edges]
        matrix = torch.einsum("pe,ei,ej->pij", coupling, to, source)
        return self.scan(self.kind, input, h, state, Network(weight, bias, matrix, constants))


def results(run, tensors):
    states, last = run(*tensors)
    return [states, last, *torch.autograd.grad(states.sin().sum() + last.cos().sum(), tensors)]


def by_ode(adjoint):
    return functools.partial(ode.scan, method="rk4", substeps=1, adjoint=adjoint, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("edges", [EDGES, EDGES[:, :0]], ids=["some", "none"])
@pytest.mark.parametrize(
    ("kind", "scan"),
    [(kind, reference.scan) for kind in PLAIN_RULES]
    + [(kind, by_ode(adjoint)) for kind in ("wetcow", "kuramoto") for adjoint in (False, True)],
)
def test_edges_equal_their_matrix(kind, scan, edges):
    tensors = draw(kind, edges=edges)
    assert_same(results(Listed(kind, scan, edges), tensors), results(Dense(kind, scan, edges), tensors), 1e-5)


@pytest.mark.parametrize("scan", [reference.unrolled, by_ode(True)])
def test_a_network_too_large_for_a_matrix_runs(scan):
    tensors = draw("kuramoto", steps=1, batch=1, units=200_000)
    assert results(Listed("kuramoto", scan), tensors)[-2].all()


@pytest.mark.parametrize("mapped", [0, 2, 5], ids=["input", "state", "coupling"])
def test_vmap(mapped):
    tensors = draw("wetcow")

    def run(module, value):
        return module(*tensors[:mapped], value, *tensors[mapped + 1 :])[0]

    values = torch.stack([tensors[mapped], -tensors[mapped]])
    found = torch.vmap(functools.partial(run, Listed("wetcow")))(values)
    assert_same(found, [run(Dense("wetcow"), value) for value in values], 1e-5)


@pytest.mark.parametrize("kind", ["kuramoto", "lif"])
def test_compiled_training(kind):
    torch.compiler.reset()
    compiled, tensors = torch.compile(Listed(kind), fullgraph=True, backend="aot_eager"), draw(kind)
    assert_same(results(compiled, tensors), results(Dense(kind), tensors), 1e-5)


@pytest.mark.slow
def test_export_and_onnx_take_another_length_and_batch():
    example, given = (tuple(x.detach() for x in draw("kuramoto", *sizes)) for sizes in [(4, 3), (9, 6)])
    shapes = [{0: Dim.DYNAMIC, 1: Dim.DYNAMIC}] * 2 + [{0: Dim.DYNAMIC}] + [None] * 4
    program = torch.onnx.export(Listed("kuramoto").eval(), example, dynamic_shapes=shapes, verbose=False)
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())
    found = session.run(None, {x.name: y.numpy() for x, y in zip(session.get_inputs(), given, strict=True)})
    expected = Dense("kuramoto")(*given)
    assert_same([torch.from_numpy(array) for array in found], expected, 1e-4)
    assert_same(program.exported_program.module()(*given), expected, 1e-5)
