"""``simulate`` with noise and delays, against closed forms, SciPy and finite differences."""

import itertools
import math

import numpy as np
import pytest
import scipy.sparse
import torch
from scipy import stats
from scipy.integrate import solve_ivp

from wetcow_torch import Mode, simulate
from wetcow_torch.simulation.heun import coupling, passes

B, C = 0.3 - 0.2j, 0.1 + 0.25j
MODE = Mode(0.3, 1.0, 1.0, B, C)


def times(end, count):
    return torch.linspace(0, end, count, dtype=torch.float64)


def network(nodes=4, complex_weights=True, longest=1.0):
    """A start, an adjacency with absent edges, and delays."""
    rng = np.random.default_rng(0)
    z0 = 0.3 * (rng.normal(size=nodes) + 1j * rng.normal(size=nodes))
    weights = rng.uniform(size=(nodes, nodes)) * (rng.uniform(size=(nodes, nodes)) < 0.7) * 2 / nodes
    if complex_weights:
        weights = weights * np.exp(1j * rng.normal(size=(nodes, nodes)))
    np.fill_diagonal(weights, 0)
    return torch.tensor(z0), torch.tensor(weights), torch.tensor(rng.uniform(0, longest, (nodes, nodes)))


@pytest.fixture
def short_chunks(monkeypatch):
    monkeypatch.setattr(passes, "_LONGEST_CHUNK", 16)


def test_variance_converges_to_the_closed_form_at_second_order():
    """Two linear modes that feed each other have normal modes with γ ± the weight."""
    mode, z0 = Mode(-1.0, 0.5, 0.0, 0.0, 0.0), torch.zeros(1000, 2, dtype=torch.complex128)
    exact, errors = 0.3**2 * (1 / 0.7 + 1 / 1.3) / 2, []
    for step in 0.4, 0.2, 0.1:
        z = simulate(mode, z0, times(1000, 501), [[0, 0.3], [0.3, 0]], noise=0.3, seed=1, max_step=step)
        errors.append(abs(float(z[5:].abs().square().mean()) / exact - 1))
    assert errors[2] < 0.006 and errors[0] > 3 * errors[1] > 7 * errors[2]


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_increments_are_independent_and_normal(dtype):
    still, level = Mode(0.0, 0.0, 0.0, 0.0, 0.0), torch.tensor([0.5, 1.0, 2.0])
    z = simulate(still, torch.zeros(2, 3, dtype=dtype), times(2500, 10_001), noise=level, seed=3)
    draws = torch.view_as_real(z.diff(dim=0) / (0.5 * level)).flatten(1).double()
    assert z.dtype == dtype and stats.kstest(draws.flatten(), "norm").pvalue > 0.01
    covariance = torch.cat([draws[1:], draws[:-1]], 1).T.cov()
    assert (covariance - torch.eye(24)).abs().max() < 0.05


def test_noise_between_steps_has_its_full_variance():
    t = torch.tensor([0, 0.001, 0.3, 0.35, 1.0, 1.5, 1.99, 3.2, 4.0]).double()
    z = simulate(Mode(0.0, 0.0, 0.0, 0.0, 0.0), np.zeros(10_000), t, noise=0.5, seed=0, max_step=1)
    draws = torch.view_as_real(z.diff(dim=0)).flatten(1) / (0.5 * t.diff().sqrt()[:, None])
    assert (draws.cov() - torch.eye(8)).abs().max() < 0.04


def by_the_method_of_steps(z0, weights, delays, t, shortest):
    pieces, senders = [], np.arange(len(z0))

    def past(time):
        return z0 if time <= 0 else pieces[min(int(time / shortest), len(pieces) - 1)](time)

    def field(time, z):
        heard = np.array([[past(time - row[j])[j] for j in senders] for row in delays])
        return z * (0.3 + 1j + B * z + C * z.conj() - abs(z)) + (weights.conj() * heard).sum(1) + np.sin(time)

    for start in np.arange(0, t[-1], shortest):
        span = start, start + shortest
        pieces.append(solve_ivp(field, span, past(start), rtol=1e-9, atol=1e-11, dense_output=True).sol)
    return np.array([past(time) for time in t])


@pytest.mark.parametrize("t", [times(3, 7), torch.tensor([0, 0.013, 0.7, 0.71, 1.9, 2.33, 3]).double()])
def test_delays_converge_to_the_method_of_steps_at_second_order(t):
    z0, weights, delays = network(3)
    exact = by_the_method_of_steps(z0.numpy(), weights.numpy(), 0.25 + delays.numpy(), t.numpy(), 0.25)
    options = {"delays": 0.25 + delays, "forcing": torch.sin}
    errors = [
        abs(simulate(MODE, z0, t, weights, max_step=step, **options).numpy() - exact).max()
        for step in (0.1, 0.025, 0.00625)
    ]
    assert errors[-1] < 1e-4
    assert all(1.7 < math.log(coarse / fine, 4) < 2.3 for coarse, fine in itertools.pairwise(errors))


@pytest.mark.parametrize("complex_weights", [False, True])
def test_zero_delays_and_noise_give_the_ordinary_solution(complex_weights):
    (z0, weights, delays), t = network(67, complex_weights), times(2, 5)
    ordinary = simulate(MODE, z0, t, weights, solver="rk4", max_step=0.05)
    assert torch.equal(simulate(MODE, z0, t, weights, solver="rk4", max_step=0.05, noise=0, seed=1), ordinary)
    for options in {"delays": 0 * delays}, {"delays": 0}, {"noise": 1e-30}:
        assert (simulate(MODE, z0, t, weights, max_step=1e-3, **options) - ordinary).abs().max() < 1e-5
        assert (simulate(MODE, z0, t, weights, **options) - ordinary).abs().max() < 3e-3


@pytest.mark.parametrize("form", ["real", "complex", "real delayed", "complex delayed", "sparse", "lone"])
def test_gradients_match_finite_differences(form, short_chunks):
    z0, weights, delays = network(3, "real" not in form, longest=1.3)
    delays[0, 1], delays[1, 0] = 0.02, 5.0  # within a step, and beyond the end
    t = torch.tensor([0, 0.33, 1.0, 1.71, 2.0]).double() if "complex" in form else times(2, 3)
    gamma, level = torch.tensor([[0.3], [-0.2]]).double(), torch.tensor([0.1, 0.2, 0.3]).double()
    weights = torch.stack([weights, weights.T]) if "complex" in form else weights
    present = weights != 0

    def run(gamma, others, z0, weights, delays, level, push):
        mode = Mode(gamma, others[0].real, others[1].real, others[2], others[3])
        adjacency = None if form == "lone" else weights
        if form == "sparse":
            adjacency = torch.sparse_coo_tensor(present.nonzero().T, weights[present], check_invariants=True)
        delays = delays if "delayed" in form or form == "sparse" else None
        forcing = (lambda time: push * time) if "real" in form else push
        return simulate(
            mode, z0, t, adjacency, delays=delays, noise=level, seed=0, forcing=forcing, max_step=0.05
        )

    inputs = [gamma, torch.tensor([1, 1, B, C]).cdouble(), z0, weights, delays, level, 0.3 * z0]
    inputs = [x.clone().requires_grad_() for x in inputs]
    generator = torch.Generator().manual_seed(0)
    probe = torch.randn(len(t), 2, 3, dtype=torch.complex128, generator=generator)
    assert torch.autograd.gradcheck(lambda *x: (run(*x) * probe).real.sum(), inputs, atol=1e-7, rtol=1e-5)


@pytest.mark.parametrize("delayed", [False, True])
def test_a_seed_repeats_on_any_threads_with_or_without_gradients(delayed):
    z0, weights, delays = network(20, False)
    z0, delays, threads = z0.expand(5, 20), delays if delayed else None, torch.get_num_threads()

    def run(weights=weights, z0=z0, **options):
        return simulate(MODE, z0, times(30, 31), weights, delays=delays, noise=0.1, max_step=0.05, **options)

    first = run(seed=7)
    try:
        for count in 1, 3:
            torch.set_num_threads(count)
            assert torch.equal(run(seed=7), first)
            assert torch.equal(run(weights.clone().requires_grad_(), seed=7), first)
    finally:
        torch.set_num_threads(threads)
    assert torch.equal(run(z0=z0[0], seed=7), first[:, 0])
    assert not torch.allclose(first[:, 0], first[:, 1]) and not torch.allclose(run(seed=8), first)
    torch.manual_seed(0)
    unseeded, following = run(), run()
    torch.manual_seed(0)
    assert torch.equal(run(), unseeded) and not torch.allclose(following, unseeded)


def test_sparse_equals_dense():
    z0, weights, delays = network(19)
    delays = delays * (delays > 0.2)

    def run(weights, delays):
        return simulate(MODE, z0, times(3, 4), weights, delays=delays, noise=0.1, seed=0, max_step=0.02)

    forms = [torch.Tensor.to_sparse, lambda x: scipy.sparse.csr_array(x.numpy()), lambda x: x]
    for first, second in itertools.product(forms, forms):
        torch.testing.assert_close(run(first(weights), second(delays)), run(weights, delays))
    torch.testing.assert_close(run(weights.to_sparse(), None), run(weights, None))
    torch.testing.assert_close(run((0 * weights).to_sparse(), delays), run(None, None))


def test_a_sweep_equals_its_runs_one_by_one():
    z0, weights, delays = network(5, False)
    gains, speeds = torch.tensor([0.5, 1.0]).view(2, 1, 1, 1), torch.tensor([0.5, 1.0, 9.0]).view(3, 1, 1)
    sweep = simulate(MODE, z0, times(3, 4), gains * weights, delays=delays / speeds, max_step=0.02)
    for i, j in itertools.product(range(2), range(3)):
        one = simulate(MODE, z0, times(3, 4), gains[i, 0] * weights, delays=delays / speeds[j], max_step=0.02)
        torch.testing.assert_close(sweep[:, i, j], one)


def test_single_precision_follows_double():
    z0, weights, delays = network(19, False)
    found = []
    for start in z0, z0.cfloat():
        leaves = [x.clone().requires_grad_() for x in (weights, delays)]
        z = simulate(MODE, start, times(3, 4), leaves[0], delays=leaves[1], noise=0.1, seed=0, max_step=0.02)
        found.append([z.cdouble(), *torch.autograd.grad(z.real.square().sum(), leaves)])
    torch.testing.assert_close(*found, atol=1e-4, rtol=1e-4)


def test_history_is_as_long_as_the_longest_delay(monkeypatch, short_chunks):
    (z0, weights, delays), made, connect = network(), [], coupling.connect
    monkeypatch.setattr(coupling, "connect", lambda *args: made.append(connect(*args)) or made[-1])
    short = simulate(MODE, z0, times(20, 3), weights, delays=delays, max_step=0.02)
    whole = simulate(MODE, z0, times(20, 3), weights.requires_grad_(), delays=delays, max_step=0.02)
    assert made[0].history.shape[3] < 200 < 1000 < made[1].history.shape[3] and torch.equal(short, whole)


def test_a_diverging_run_says_why():
    with pytest.warns(RuntimeWarning), pytest.raises(RuntimeError, match=r"near t = .*index \(1,\) diverged"):
        simulate(Mode(1.0, 0.0, torch.tensor([1.0, -1.0]), 0.0, 0.0), 1.0, times(9, 3), noise=0.01)
    with pytest.raises(RuntimeError, match=r"steps of 10.*Lower max_step"):
        simulate(MODE, 1.0, times(100, 3), noise=0.01, max_step=10)
    with pytest.raises(RuntimeError, match="forcing is NaN"):
        simulate(MODE, 1.0, times(3, 3), noise=0.01, forcing=lambda time: (1 - time).sqrt())


def test_progress_shows_the_step(capsys):
    simulate(MODE, 0.1, times(1, 3), noise=0.1, progress=True)
    assert "in steps of 0.0625: 100%" in capsys.readouterr().err
    simulate(MODE, 0.1, torch.linspace(0, 30, 3001), noise=0.1, progress=True)
    assert "in steps of 0.01: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": -0.1}, "noise is a standard deviation.*-0.1"),
        ({"noise": math.nan}, "noise is a standard deviation"),
        ({"noise": [0.1] * 3}, r"must broadcast.*noise \(3,\)"),
        ({"noise": 0.1j}, "noise must be real"),
        ({"noise": 0.1, "seed": 1.5}, "seed must be an integer"),
        ({"noise": 0.1, "solver": "rk4"}, "solver='rk4'"),
        ({"noise": 0.1, "rtol": 1e-3}, "rtol=0.001"),
        ({"noise": 0.1, "max_step": 1e-12}, "Raise max_step"),
        ({"noise": 0.1, "t": times(1, 3).requires_grad_()}, "gradient for t"),
        ({"delays": 1, "adjoint": True}, "adjoint=True"),
        ({"delays": 1, "phase_only": True}, "phase_only=True"),
        ({"delays": 1, "adjacency": None}, "no adjacency"),
        ({"delays": -1}, "delays must be finite and 0 or more"),
        ({"delays": [1.0] * 4}, r"shape \(4, 4\).*got \(4,\)"),
        ({"delays": np.full((4, 4), math.inf)}, "delays holds NaN or infinity"),
    ],
)
def test_bad_input_is_refused(options, message):
    z0, weights, _ = network()
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(**{"mode": MODE, "z0": z0, "t": times(1, 3), "adjacency": weights, **options})
