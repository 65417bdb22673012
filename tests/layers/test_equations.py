"""Each layer solves its own equation, as SciPy or a closed form has it."""

import math

import numpy as np
import pytest
import torch
from layer_kit import every_backend, lively
from scipy.integrate import solve_ivp

from wetcow_torch import KuramotoLayer, LIFLayer, Mode, WetcowCell, WetcowLayer, as_complex

RNG = np.random.default_rng(0)
N, DT = 4, 0.25
GAMMA, OMEGA, PSI = RNG.uniform(0.3, 1.2, N), RNG.uniform(0.6, 1.4, N), RNG.uniform(-1, 1, N)
ALPHA, W_A, W_PHI = 3.0, 2.0, 1.5
W, DELTA = RNG.uniform(0, 0.3, (N, N)) * (1 - np.eye(N)), RNG.uniform(-1.5, 1.5, (N, N))
A0, PHI0 = RNG.uniform(0.3, 0.6, N), RNG.uniform(-1, 1, N)
SAMPLES = torch.tensor(RNG.normal(0, 0.3, (4, 2)))


def input_terms(cell):
    """Each sample's complex forcing and its shift of γ or ω, per unit of time."""
    network = cell._network()
    real, imag, raw = (network.weight @ SAMPLES.T + network.bias[..., None]).detach().mT.numpy()
    shift = network.constants[-1].detach().numpy() * raw / np.sqrt(1 + raw**2)
    return zip((real + 1j * imag) / DT, shift / DT, strict=True)


def integrate(field, state, cell):
    states = []
    for terms in input_terms(cell):
        state = solve_ivp(field, (0, DT), state, "DOP853", args=terms, rtol=1e-13, atol=1e-14).y[:, -1]
        states.append(state)
    return np.array(states)


def polar_field(t, state, u, shift):
    """Eqs. 19 and 20 of the memory and learning paper, with forcing."""
    a, phi = state[:N], state[N:]
    lag, push = phi[None] - phi[:, None] - DELTA, u * np.exp(-1j * phi)
    da = (GAMMA + shift) * a + a**2 * (W_A * np.cos(phi - PSI) - ALPHA) + (W * np.cos(lag)) @ a + push.real
    return np.r_[da, OMEGA + a * W_PHI * np.cos(phi) + ((W * np.sin(lag)) @ a + push.imag) / a]


def wetcow_error(**options):
    layer = lively(WetcowLayer, 2, 2 * N, dt=DT, dtype=torch.float64, **options)
    mode = Mode.from_amplitude_phase(GAMMA, OMEGA, ALPHA, W_A, W_PHI, PSI)
    layer.cells[0].load_network(mode, W * np.exp(1j * DELTA))
    exact = integrate(polar_field, np.r_[A0, PHI0], layer.cells[0])
    with torch.no_grad():
        output, _ = layer(SAMPLES, torch.tensor(np.r_[A0 * np.cos(PHI0), A0 * np.sin(PHI0)])[None])
    return np.abs(as_complex(output).numpy() - exact[:, :N] * np.exp(1j * exact[:, N:])).max()


def kuramoto_error(**options):
    layer = lively(KuramotoLayer, 2, 2 * N, dt=DT, dtype=torch.float64, **options)
    omega, r = layer.cells[0].omega.detach().numpy(), layer.cells[0].adjacency.detach().numpy()

    def field(t, phi, u, shift):
        pull = (np.abs(r) * np.sin(phi[None] - phi[:, None] - np.angle(r))).sum(1)
        return omega + shift + pull + np.abs(u) * np.sin(np.angle(u) - phi)

    with torch.no_grad():
        output, _ = layer(SAMPLES, torch.tensor(np.r_[np.cos(PHI0), np.sin(PHI0)])[None])
    return np.abs(as_complex(output).numpy() - np.exp(1j * integrate(field, PHI0, layer.cells[0]))).max()


@pytest.mark.parametrize("error", [wetcow_error, kuramoto_error])
@pytest.mark.parametrize(
    ("options", "order"),
    [
        ({"backend": "fused"}, 1),
        ({"backend": "reference"}, 1),
        ({"solver": "euler"}, 1),
        ({"solver": "midpoint"}, 2),
        ({"solver": "heun2"}, 2),
        ({"solver": "heun3"}, 3),
        ({"solver": "rk4"}, 4),
        ({"solver": "rk4", "adjoint": True}, 4),
    ],
    ids=str,
)
def test_fixed_steps_converge_at_their_order(error, options, order):
    substeps = {4: 32, 3: 192}.get(order, 96)  # fine enough for the leading term, and clear of rounding
    coarse, fine = error(substeps=substeps, **options), error(substeps=2 * substeps, **options)
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("solver", ["explicit_adams", "implicit_adams", "fixed_adams"])
def test_multistep_methods_converge(solver):
    assert wetcow_error(solver=solver, substeps=32) < min(1e-6, wetcow_error(solver=solver, substeps=8) / 16)


@pytest.mark.parametrize(
    "solver", ["adaptive_heun", "fehlberg2", "bosh3", "dopri5", "dopri8", "scipy_solver"]
)
def test_adaptive_methods_follow_their_tolerance(solver):
    loose, tight = (wetcow_error(solver=solver, rtol=x, atol=x) for x in (1e-3, 1e-6))
    assert tight <= loose
    assert tight < (1e-3 if solver == "fehlberg2" else 3e-5)  # Fehlberg's pair underestimates its error


@every_backend
@pytest.mark.parametrize("gamma", [-3.0, -1e-3, 0.0, 0.02, 0.7])
@pytest.mark.parametrize("dt", [0.1, 4.0, 200.0])
def test_a_lone_round_mode_is_exact_at_any_step(backend, gamma, dt):
    cell = WetcowCell(1, 2, bias=False, backend=backend, dtype=torch.float64)
    cell.load_network(Mode(gamma, 1.3, 2.0, 0, 0))
    z = as_complex(cell(torch.zeros(1).double(), torch.tensor([0.5, 0.0]).double(), dt)).item()
    inverse = 2 * math.exp(-gamma * dt) + 2 * (-math.expm1(-gamma * dt) / gamma if gamma else dt)
    assert z == pytest.approx(np.exp(1.3j * dt) / inverse, rel=1e-9, abs=1e-12)


@every_backend
def test_lif_neurons_fire_at_the_closed_form_rate(backend):
    layer = LIFLayer(1, 4, bias=False, dt=0.5, substeps=40, wiring=torch.eye(4) > 1, backend=backend)
    cell, currents = layer.cells[0], torch.tensor([0.9, 1.3, 2.0, 5.0])
    with torch.no_grad():
        cell.defaults.copy_(torch.tensor([1.0, 0.9, 0.6, 0.3]).log() / 10)
        cell.input_weight.mul_(currents[:, None] / cell._network().weight)
        rates = layer(torch.ones(100, 1))[0].sum(0) / (100 * 0.5)
    expected = torch.where(currents > 1, 1 / (cell.tau * torch.log(currents / (currents - 1))), 0)
    torch.testing.assert_close(rates, expected, rtol=0.02, atol=0)


def test_a_lif_spike_reaches_its_targets_and_resets_its_source():
    cell = lively(LIFLayer, 1, 3, bias=False).cells[0]
    after = cell(torch.zeros(1), torch.tensor([1.2, 0.0, 0.5]))
    expected = (torch.tensor([0.2, 0.0, 0.5]) + cell._network().coupling[0, :, 0]) * torch.exp(-1 / cell.tau)
    torch.testing.assert_close(after, expected)
