"""Functional connectivity against NumPy, and the BOLD signal against SciPy."""

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp
from torch.autograd import gradcheck

from wetcow_torch import analysis

X = np.random.default_rng(0).normal(size=(40, 2, 3, 5)).cumsum(-1)


def test_connectivity_is_numpys_in_each_batch_row_and_at_any_scale():
    expected = [[np.corrcoef(X[:, i, j].T) for j in range(3)] for i in range(2)]
    np.testing.assert_allclose(analysis.functional_connectivity(X), expected, atol=1e-12)
    for scale in (1e-30, 1e30):
        single = analysis.functional_connectivity(torch.tensor(scale * X, dtype=torch.float32))
        np.testing.assert_allclose(single, expected, atol=1e-5)


def test_a_constant_node_has_no_correlation_and_no_gradient():
    x = torch.tensor(X[:, 0, 0]).index_fill(1, torch.tensor(1), 0.1).requires_grad_()
    connectivity = analysis.functional_connectivity(x)
    assert connectivity[1].tolist() == [0, 1, 0, 0, 0]
    connectivity.sum().backward()
    assert x.grad.isfinite().all() and x.grad[:, 0].any() and not x.grad[:, 1].any()


def test_dynamics_correlate_the_windows_upper_triangles():
    dynamics = analysis.connectivity_dynamics(X, 12, 9)
    windows = [np.corrcoef(X[at : at + 12, 1, 2].T)[np.triu_indices(5, 1)] for at in (0, 9, 18, 27)]
    assert dynamics.shape == (2, 3, 4, 4)
    np.testing.assert_allclose(dynamics[1, 2], np.corrcoef(windows), atol=1e-12)
    assert analysis.connectivity_dynamics(X[:, 0, 0], 20).shape == (3, 3)


def balloon(activity, t):
    def field(time, state):
        s, f, v, q = state
        outflow = v ** (1 / 0.32)
        supply = f * (1 - 0.66 ** (1 / f)) / 0.34
        ds = np.interp(time, t, activity) - 0.65 * s - 0.41 * (f - 1)
        return ds, s, (f - outflow) / 0.98, (supply - outflow * q / v) / 0.98

    _, _, v, q = solve_ivp(field, t[[0, -1]], [0, 1, 1, 1], "LSODA", t, rtol=1e-10, atol=1e-12).y
    return 0.02 * (2.38 * (1 - q) + 2 * (1 - q / v) + 0.48 * (1 - v))


def test_bold_is_scipys_on_uneven_coarse_samples_of_any_strength():
    random = np.random.default_rng(1)
    t = random.uniform(0.01, 3, 12).cumsum()
    x = random.uniform(0.5, 1, (12, 2, 2)) * [[0, -0.2], [1, 300]]
    signal = analysis.bold(x, t)
    for i, j in np.ndindex(2, 2):
        np.testing.assert_allclose(signal[:, i, j], balloon(x[:, i, j], t), rtol=1e-4, atol=1e-7)
    assert analysis.bold(torch.ones(1, 3), [0]).tolist() == [[0, 0, 0]]


def test_bold_settles_at_the_steady_state_after_a_million_samples():
    signal = analysis.bold(torch.full((10**6,), 0.41), np.arange(10**6) / 1000)
    v = 2**0.32
    q = v * (1 - 0.66**0.5) / 0.34
    assert signal.dtype == torch.float32
    assert signal[-1].item() == pytest.approx(0.02 * (2.38 * (1 - q) + 2 * (1 - q / v) + 0.48 * (1 - v)))


def test_gradients_are_finite_differences():
    x = torch.tensor(X[:7, 0, :2, :3], requires_grad=True)
    assert gradcheck(analysis.functional_connectivity, x)
    assert gradcheck(lambda x: analysis.connectivity_dynamics(x, 4, 1), x)
    t = [0, 0.02, 0.5, 1.31, 3, 3.04, 6]
    assert gradcheck(lambda x: analysis.bold(0.5 + 0.1 * x, t), x, atol=1e-9, rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysis.functional_connectivity(1j * X), "z.real"),
        (lambda: analysis.functional_connectivity([[1, 2], [np.nan, 3]]), r"nan at index \(1, 0\)"),
        (lambda: analysis.functional_connectivity([1, 2, 3]), r"got \(3,\)"),
        (lambda: analysis.connectivity_dynamics(X, 41), "only 40"),
        (lambda: analysis.connectivity_dynamics(X[..., :2], 4), "three or more nodes"),
        (lambda: analysis.bold(X, [0, 1]), "a row for each time"),
        (lambda: analysis.bold([[0, -1]] * 9, range(9)), r"index \(2, 1\).*flow stops"),
        (lambda: analysis.bold([0, 1e4], [0, 1]), "Scale it"),
    ],
)
def test_bad_signals_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
