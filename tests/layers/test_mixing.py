"""Mixing and the frequency shift, against the equation written out. `MixingLayer` takes the shared tests."""

import numpy as np
import onnxruntime
import pytest
import torch
from layer_kit import MixingLayer, assert_same, lively, results
from scipy.integrate import solve_ivp
from torch.nn import functional

from wetcow_torch import KuramotoLayer, Mode, WetcowCell, WetcowEncoder, WetcowLayer, as_complex, wiring
from wetcow_torch.solvers import physics


def squash(x):
    return x / np.sqrt(1 + x * x)


def by_scipy(cell, inputs):
    network, _, mixing = physics.network(cell._kind, cell._stored())
    weight, bias, _, constants, a, a0, e = (x.detach().numpy() for x in (*network, *mixing))
    gamma, omega, alpha, b, c = (x.detach().numpy() for x in vars(cell.mode).values())
    r, z = cell.adjacency.detach().numpy(), np.zeros(len(gamma), complex)

    def slope(_, z, u):
        value, gate = a @ np.r_[z.real, z.imag, u] + a0
        re, im, lift, turn = weight @ u + bias
        own = (
            gamma + constants[7] * squash(lift) + 1j * (omega + turn) + b * z + c * z.conj() - alpha * abs(z)
        )
        return (
            z * own
            + r.conj() @ z
            + re
            + 1j * im
            + (e[0] + 1j * e[1]) @ (4 * squash(value * (1 + squash(gate)) / 4))
        )

    return np.array(
        [z := solve_ivp(slope, (0, 1), z, args=[u], rtol=1e-10, atol=1e-12).y[:, -1] for u in inputs]
    )


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({"solver": "dopri5", "rtol": 1e-9, "atol": 1e-10}, 1e-6), ({"substeps": 4000}, 2e-3)],
)
def test_it_solves_the_equation(options, tolerance):
    layer, x = lively(MixingLayer, 2, 6, dtype=torch.float64, **options), torch.randn(4, 2).double()
    with torch.no_grad():
        layer.cells[0].term_weight.normal_(std=0.5)
        found, expected = as_complex(layer(x)[0]).numpy(), by_scipy(layer.cells[0], x.numpy())
        layer.cells[0].term_weight.zero_()
        assert np.abs(as_complex(layer(x)[0]).numpy() - expected).max() > 0.1
    np.testing.assert_allclose(found, expected, atol=tolerance)


@pytest.mark.parametrize(
    "options",
    [
        {"mixing": 17, "wiring": wiring.ring(9, sparse=True)},
        {"mixing": True, "wiring": wiring.ring(9), "bias": False},
        {"frequency_shift": True},
    ],
    ids=["sparse", "masked", "shift"],
)
def test_each_option_alone_matches_the_reference(options):
    layer, x = (
        lively(WetcowLayer, 2, 18, bidirectional=True, **options),
        torch.randn(5, 20, 2, requires_grad=True),
    )
    fused = results(layer, x)
    layer.backend = "reference"
    assert_same(fused, results(layer, x), 2e-4)


def test_it_exports_and_compiles_with_the_same_results():
    layer, x = lively(MixingLayer, 2, 6), torch.randn(5, 2, 2, requires_grad=True)
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    assert_same(results(layer, x, run=compiled), expected := results(layer, x), 1e-4)
    assert_same(torch.export.export(layer, (x.detach(),)).module()(x), expected[:2], 1e-5)
    graph = torch.onnx.export(layer.eval(), (x.detach(),), verbose=False).model_proto.SerializeToString()
    found = onnxruntime.InferenceSession(graph).run(None, {"input": x.detach().numpy()})
    assert_same(map(torch.from_numpy, found), expected[:2], 1e-4)


def test_no_weights_let_a_mixing_mode_sustain_itself():
    cell = WetcowCell(2, 64, mixing=True)
    with torch.no_grad():
        for parameter in cell.parameters():
            parameter.normal_()
        (gamma, *_, depth), _, coupling_gain = cell._derived()
    assert (gamma + depth.abs() <= 0).all() and (coupling_gain <= 1.5 + 1e-6).all()


def test_a_mixing_cell_loads_damped_modes_only():
    cell = lively(WetcowCell, 2, 6, mixing=2)
    cell.load_network(
        Mode(gamma=torch.tensor([-0.001, -0.1, -2]), omega=1.0, alpha=3.0, beta_a=0j, beta_adag=0j)
    )
    np.testing.assert_allclose(cell.mode.gamma.detach(), [-0.001, -0.1, -2], rtol=1e-3)
    with pytest.raises(ValueError, match="damped modes only"):
        cell.load_network(Mode.standard(0.5))


def test_it_learns_to_count_far_past_its_training_length():
    torch.manual_seed(0)
    layer, head = WetcowLayer(3, 32, mixing=4, frequency_shift=True), torch.nn.Linear(32, 3)
    optimizer = torch.optim.Adam(parameters := [*layer.parameters(), *head.parameters()], 0.01)
    for steps in [16] * 500 + [100]:
        symbols = torch.randint(3, (steps, 32))
        scores, sums = head(layer(torch.eye(3)[symbols])[0]), symbols.cumsum(0) % 3
        optimizer.zero_grad()
        functional.cross_entropy(scores.flatten(0, 1), sums.flatten()).backward()
        torch.nn.utils.clip_grad_norm_(parameters, 1.0)
        optimizer.step()
    assert (scores.argmax(-1) == sums)[50:].float().mean() > 0.95


def test_the_options_reach_every_cell_and_are_checked():
    encoder = WetcowEncoder(2, 16, mixing=True, frequency_shift=True)
    assert {(x.mixing, x.frequency_shift) for x in encoder.modules() if isinstance(x, WetcowCell)} == {
        (4, True)
    }
    assert WetcowLayer(2, 8, mixing=False).state_dict().keys() == WetcowLayer(2, 8).state_dict().keys()
    for options in {"mixing": -1}, {"mixing": 2.5}, {"frequency_shift": "yes"}:
        with pytest.raises((TypeError, ValueError), match=next(iter(options))):
            WetcowLayer(2, 8, **options)
    with pytest.raises(TypeError, match="Only wave modes"):
        KuramotoLayer(2, 8, mixing=2)
    with pytest.raises(AttributeError, match="constructor"):
        WetcowLayer(2, 8).mixing = 4
