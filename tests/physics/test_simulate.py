"""The simulator against SciPy's solution of the papers' polar equations, and against closed forms."""

import math
import re

import numpy as np
import pytest
import scipy.sparse
import torch
import torchdiffeq
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from torch import nn

from wetcow_torch import Mode, WetcowLayer, as_complex, simulate
from wetcow_torch.simulation import compiled
from wetcow_torch.solvers import ode

RNG = np.random.default_rng(1)
N = 5
GAMMA, OMEGA = RNG.uniform(0.2, 1.9, N), RNG.uniform(0.5, 1.5, N)
R = RNG.uniform(0, 0.2, (N, N)) * np.exp(1j * RNG.uniform(-1, 1, (N, N))) * (RNG.random((N, N)) < 0.7)
Z0 = RNG.uniform(0.2, 0.5, N) * np.exp(1j * RNG.uniform(-3, 3, N))
T = np.linspace(0.5, 3.5, 4)
MODE = Mode.standard(GAMMA, OMEGA)
both_paths = pytest.mark.parametrize("gradient", [False, True], ids=["compiled", "torchdiffeq"])


def start(gradient, z0=Z0):
    return torch.tensor(z0, dtype=torch.complex128, requires_grad=gradient)


def by_scipy(phase_only=False):
    """Eqs. 13 and 14 of the synchronous spiking paper, in its rotating frame."""
    weights, delays = np.abs(R) * (1 - np.eye(N)), np.angle(R)

    def field(t, state):
        a, angle = state[:N], state[N:] + OMEGA * t
        lag, with_a, with_adag = (
            angle[None] - angle[:, None] - delays,
            angle + math.pi / 4,
            angle - math.pi / 4,
        )
        da = GAMMA * a + a**2 * (np.cos(with_adag) + 2 * np.cos(with_a) - 3) + (weights * np.cos(lag)) @ a
        own, pull = -a * (np.sin(with_adag) - 2 * np.sin(with_a)), (weights * np.sin(lag)) @ a / a
        return np.r_[0 * da, pull] if phase_only else np.r_[da, own + pull]

    first = np.r_[np.abs(Z0), np.angle(Z0) - OMEGA * T[0]]
    y = solve_ivp(field, T[[0, -1]], first, "DOP853", T, rtol=1e-12, atol=1e-13).y.T
    return y[:, :N] * np.exp(1j * (y[:, N:] + OMEGA * T[:, None]))


@both_paths
@pytest.mark.parametrize("phase_only", [False, True])
@pytest.mark.parametrize(
    "form",
    [np.array, torch.tensor, scipy.sparse.csc_array, lambda r: torch.tensor(r).to_sparse()],
    ids=["numpy", "torch", "scipy", "coo"],
)
def test_a_network_follows_the_papers_equations(gradient, phase_only, form):
    adjacency = form(R)
    z = simulate(MODE, start(gradient), T, adjacency, phase_only=phase_only)
    assert z.requires_grad == gradient
    np.testing.assert_allclose(z.detach(), by_scipy(phase_only), atol=5e-6)
    assert abs(adjacency - form(R)).sum() == 0


@pytest.mark.parametrize("solver", ["bosh3", "dopri8", "rk4", "midpoint", "implicit_adams", "scipy_solver"])
def test_other_methods(solver):
    z = simulate(MODE, Z0, T, R, solver=solver, max_step=None if solver == "dopri8" else 0.01)
    np.testing.assert_allclose(z, by_scipy(), atol=1e-3 if solver == "midpoint" else 2e-5)


def test_the_compiled_error_follows_the_tolerance():
    errors = [
        np.abs(simulate(MODE, Z0, T, R, rtol=x, atol=x).numpy() - by_scipy()).max() for x in (1e-4, 1e-10)
    ]
    assert errors[1] < 1e-8 < errors[0] < 1e-2


@both_paths
def test_batches_of_parameters_states_and_adjacencies(gradient):
    gammas, scales = np.array([0.5, 1.5])[:, None, None], np.array([0.0, 1.0, 2.0])[:, None, None]
    z = simulate(Mode(gammas, OMEGA, 3, 1, 1j), start(gradient), T, scales * R)
    assert z.shape == (4, 2, 3, N)
    alone = simulate(Mode(1.5, OMEGA, 3, 1, 1j), Z0, T, 2 * R)
    np.testing.assert_allclose(z[:, 1, 2].detach(), alone, atol=5e-6)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    st.integers(1, 9), st.integers(1, 3), st.floats(0, 1), st.booleans(), st.booleans(), st.integers(0, 99)
)
def test_every_way_to_multiply_agrees(nodes, batch, density, real, sparse, seed):
    rng, before = np.random.default_rng(seed), (compiled._SMALL_PRODUCT, torch.get_num_threads())
    r = (
        rng.normal(0, 0.3, (nodes, nodes, 2))
        @ [1, 0 if real else 1j]
        * (rng.random((nodes, nodes)) < density)
    )
    z0, mode = rng.normal(0, 0.5, (batch, nodes, 2)) @ [1, 1j], Mode(1, 1, 3, 1, 1j)
    expected = simulate(mode, z0, [0, 1], np.broadcast_to(r, (batch, nodes, nodes)))
    try:
        torch.set_num_threads(2)
        for compiled._SMALL_PRODUCT in (1, 10**9):
            found = simulate(mode, z0, [0, 1], scipy.sparse.coo_array(r) if sparse else r)
            np.testing.assert_allclose(found, expected, atol=1e-9)
    finally:
        compiled._SMALL_PRODUCT = before[0]
        torch.set_num_threads(before[1])


@both_paths
def test_forcing_of_a_linear_mode_has_its_closed_form(gradient):
    t, mode, rate = np.linspace(0, 4, 5), Mode(-0.5, 2, 0, 0, 0), -0.5 + 2j
    steady = simulate(mode, start(gradient, 0j), t, forcing=0.3j)
    np.testing.assert_allclose(steady.detach(), 0.3j * np.expm1(rate * t) / rate, atol=1e-6)
    waving = simulate(mode, start(gradient, 0j), t, forcing=lambda t: torch.exp(1j * t))
    np.testing.assert_allclose(waving.detach(), (np.exp(1j * t) - np.exp(rate * t)) / (1j - rate), atol=1e-6)


def test_a_pulse_as_long_as_a_gap_in_t_is_not_skipped():
    z = simulate(Mode(0, 0, 0, 0, 0), 0, np.arange(300.0), forcing=lambda t: float(250.2 < t < 251.2))
    assert z[-1].item() == pytest.approx(1, abs=1e-4)


class Pulse(nn.Module):
    """A smooth pulse of area ``size`` that lasts from 7 to 8, and a plain 0 at other times."""

    def __init__(self):
        super().__init__()
        self.size = nn.Parameter(torch.tensor(1.5, dtype=torch.float64))

    def forward(self, t):
        return 2 * self.size * torch.sin(math.pi * t) ** 2 if 7 < t < 8 else 0.0


STILL = Mode(0, 0, 0, 0, 0)


def test_the_methods_are_all_of_torchdiffeqs():
    with pytest.raises(ValueError, match="Must be one of") as error:
        torchdiffeq.odeint(lambda t, y: y, torch.ones(1), torch.arange(2.0), method="?")
    assert tuple(sorted(re.findall(r'"(\w+)"', str(error.value)))) == ode.METHODS


@pytest.mark.filterwarnings("ignore:Functional iteration")
@pytest.mark.parametrize("solver", ode.METHODS)
def test_every_method_keeps_to_max_step_forwards_and_backwards(solver):
    pulse, times = Pulse(), []
    pulse.register_forward_pre_hook(lambda _, args: times.append(args[0].item()))
    step = 0.125 if solver in ode.MULTISTEP else 0.25
    z = simulate(
        STILL, 0j, [4, 9], forcing=pulse, solver=solver, max_step=step, rtol=1e-3, atol=1e-3, adjoint=True
    )
    forwards = len(times)
    z[-1].real.backward()
    assert (z[-1].item(), pulse.size.grad.item()) == pytest.approx((1.5, 1), abs=0.03)
    for asked in times[:forwards], times[forwards:]:
        assert np.diff(np.sort(asked)).max() < 1.001 * step


@pytest.mark.parametrize("origin", [0, 1e9])
def test_scipy_finds_a_pulse_as_long_as_a_gap_in_t(origin):
    t = origin + np.arange(20.0)
    z = simulate(STILL, 0j, t, forcing=lambda t: float(15.2 < t - origin < 16.2), solver="scipy_solver")
    assert z[-1].item() == pytest.approx(1, abs=1e-4)


def test_a_pulse_that_starts_late_gets_its_gradient():
    pulse, t = Pulse(), [6.5, 7.5, 8.5]
    for forcing, times in (pulse, t[::2]), (lambda time: pulse(time), t):
        z = simulate(STILL, 0j, times, forcing=forcing, max_step=0.5, rtol=1e-4, atol=1e-5)
        assert torch.autograd.grad(z[-1].real, pulse.size)[0].item() == pytest.approx(1, abs=1e-2)
    with pytest.raises(ValueError, match=r"must be an nn\.Module"):
        simulate(STILL, start(True, 0j), t, forcing=lambda time: pulse(time), adjoint=True)


@pytest.mark.parametrize("solver", ["explicit_adams", "implicit_adams"])
def test_the_adams_methods_take_uneven_times(solver):
    t = np.cumsum([0, *[0.05, 0.01, 0.02] * 5, *[0.01] * 8, *[0.03] * 8])
    np.testing.assert_allclose(simulate(Mode(0, 3, 0, 0, 0), 1, t, solver=solver), np.exp(3j * t), atol=1e-4)


def test_the_adjoint_needs_no_adjacency():
    gamma = torch.tensor(-1.0, dtype=torch.float64, requires_grad=True)
    simulate(Mode(gamma, 0, 0, 0, 0), 1, [0, 1], adjoint=True)[-1].real.backward()
    assert gamma.grad.item() == pytest.approx(math.exp(-1), abs=1e-6)


@pytest.mark.parametrize(("value", "message"), [(math.nan, "input holds NaN"), (1e30, "stiffness")])
def test_a_layer_says_where_scipy_failed(value, message, monkeypatch):
    monkeypatch.setattr(ode, "_MAX_STEPS", 100)
    with torch.no_grad(), pytest.raises(RuntimeError, match=f"failed at step 1.*{message}"):
        WetcowLayer(1, 4, solver="scipy_solver")(torch.tensor([[0.1], [value]]))


def test_a_layer_refuses_any_gradient_that_scipy_would_drop():
    layer, x = WetcowLayer(1, 4, solver="scipy_solver").requires_grad_(False), torch.ones(2, 1)
    with pytest.raises(ValueError, match="adjoint=True"):
        layer(x, None, torch.ones(2, requires_grad=True))
    layer.cells[0].coupling.requires_grad_()
    with pytest.raises(ValueError, match="adjoint=True"):
        layer(x)


def test_an_error_in_the_forcing_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        simulate(MODE, Z0, T, forcing=lambda t: 1 / int(t < 1))


@pytest.mark.parametrize("sparse", [False, True])
def test_gradcheck_for_every_argument(sparse):
    places = torch.tensor([[0, 0, 1], [0, 1, 0]])
    reals = [torch.tensor(x, dtype=torch.float64) for x in ([1.0, 0.4], 1.2, 3.0)]
    complexes = [torch.tensor(x, dtype=torch.complex128) for x in (1j, 0.5, [0.3, 0], [1, 0.2j, 0.3], 0.1j)]

    def run(gamma, omega, alpha, b, c, z0, weights, forcing):
        r = torch.sparse_coo_tensor(places, weights, (2, 2), check_invariants=True)
        mode = Mode(gamma, omega, alpha, b, c)
        return simulate(mode, z0, [0, 0.2, 0.6], r if sparse else r.to_dense(), forcing=forcing, solver="rk4")

    assert torch.autograd.gradcheck(run, [x.requires_grad_() for x in reals + complexes], fast_mode=True)


def test_adjoint_gradients_equal_backpropagated_ones():
    class Wave(nn.Module):
        def __init__(self):
            super().__init__()
            self.size = nn.Parameter(torch.tensor(0.2, dtype=torch.float64))

        def forward(self, t):
            return self.size * torch.sin(t)

    wave, gamma = Wave(), torch.tensor(GAMMA, requires_grad=True)
    leaves, gradients = [gamma, start(True), start(True, R), wave.size], []
    for adjoint in (False, True):
        z = simulate(
            Mode(gamma, 2 * gamma, 3, 1, 1j), leaves[1], T[:2], leaves[2], forcing=wave, adjoint=adjoint
        )
        gradients.append(torch.autograd.grad(z.real.sum(), leaves))
    torch.testing.assert_close(*gradients, rtol=1e-4, atol=1e-5)
    with pytest.raises(ValueError, match=r"must be an nn\.Module"):
        simulate(MODE, Z0, T, forcing=lambda t: wave(t), adjoint=True)


def test_a_layer_with_no_input_runs_the_same_equation():
    layer = WetcowLayer(1, 2 * N, bias=False, solver="dopri5", rtol=1e-8, atol=1e-9, dtype=torch.float64)
    layer.cells[0].load_network(MODE, R)
    with torch.no_grad():
        output, _ = layer(torch.zeros(3, 1).double(), torch.tensor(np.r_[Z0.real, Z0.imag])[None])
        z = simulate(layer.cells[0].mode, Z0, T, layer.cells[0].adjacency)
    np.testing.assert_allclose(as_complex(output), z[1:], atol=5e-6)


def test_the_result_has_z0s_precision_and_progress_is_shown(capsys):
    z = simulate(MODE, torch.tensor(Z0).cfloat(), T, R, progress=True)
    assert z.dtype == torch.complex64
    np.testing.assert_allclose(z, by_scipy(), atol=2e-5)
    assert "100%" in capsys.readouterr().err
    assert simulate(MODE, 0.5, [3.0]).tolist() == [[0.5] * N]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"solver": "dopri8", "rtol": 1e-3},
        {"solver": "rk4", "max_step": 0.05},
        {"solver": "scipy_solver", "rtol": 1e-3},
    ],
)
def test_a_divergent_mode_is_announced_and_then_named(options):
    """From 1, dA/dt = A + A² reaches infinity at t = ln 2."""
    with (
        pytest.warns(RuntimeWarning, match="1 of 2 modes can diverge"),
        pytest.raises(RuntimeError, match=r"near t = 0\.[6-9].*index \(1,\) diverged.*alpha = -1"),
    ):
        simulate(Mode(1, 0, [1, -1], 0, 0), 1.0, [0, 5], **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t": [0, 2, 1]}, "strictly increasing"),
        ({"t": 5.0}, "t must list the times"),
        ({"z0": np.ones(4)}, r"z0 \(4,\), mode \(5,\)"),
        ({"z0": np.nan}, "z0 must be finite"),
        ({"z0": "one"}, "z0 must be a number"),
        ({"mode": 3}, "mode must be a wetcow_torch.Mode"),
        ({"adjacency": np.ones((5, 4))}, r"adjacency must have shape \(nodes, nodes\).*\(5, 4\)"),
        ({"adjacency": np.ones((1, 1))}, "shapes must broadcast"),
        ({"adjacency": np.full((5, 5), np.nan)}, "adjacency holds NaN"),
        ({"forcing": np.ones((4, 5))}, "forcing must broadcast.*function of time"),
        ({"forcing": lambda t: math.nan}, "forcing is NaN"),
        ({"solver": "split"}, "solver must be one of"),
        ({"z0": 0, "phase_only": True}, "no zeros"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises((TypeError, ValueError, RuntimeError), match=message):
        simulate(**{"mode": MODE, "z0": Z0, "t": T, **change})
