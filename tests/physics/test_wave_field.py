"""The wave field against the dispersion relation, and against finite differences under SciPy."""

import math

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

from wetcow_torch import theory, wave_field

LENGTH = 9.0
MEDIUM = {"omega": 1.3, "excitation": 0.1, "damping": 0.15}


def grid(points):
    return np.arange(points) * LENGTH / points


def two_waves(points):
    angle = math.tau * grid(points) / LENGTH
    return 0.2 * np.cos(angle) + 0.1 * np.sin(2 * angle + 1)


@pytest.mark.parametrize("points", [11, 12])
def test_linear_waves_follow_the_dispersion_relation(points):
    k, t = math.tau / LENGTH * np.arange(1, 6), np.linspace(0, 6, 4)
    gradient = np.zeros((2, 2, 2))
    gradient[1, 0, 1] = gradient[1, 1, 0] = MEDIUM["omega"]
    along_x, conductivity = np.outer(k, [1, 0]), np.diag([MEDIUM["damping"], 0.7])
    damping, frequency = (x.numpy()[:, None] for x in theory.dispersion(along_x, conductivity, gradient))
    time, phase = t[:, None, None], np.outer(k, grid(points))
    growth = MEDIUM["excitation"] / k[:, None] ** 2 - damping
    expected = np.exp(growth * time) * np.cos(phase - frequency * time)
    field = wave_field.solve(expected[0], t, length=LENGTH, nonlinearity=None, **MEDIUM)
    np.testing.assert_allclose(field, expected, atol=2e-6)


def finite_differences(points, t):
    step, ahead = LENGTH / points, np.roll(np.eye(points), 1, 1)
    first, second = (ahead - ahead.T) / (2 * step), (ahead + ahead.T - 2 * np.eye(points)) / step**2
    inverse = np.linalg.pinv(second, 1e-10, hermitian=True)

    def slope(time, u):
        source = MEDIUM["omega"] * first @ u + MEDIUM["excitation"] * u + u**2
        return -MEDIUM["damping"] * u - inverse @ source

    return solve_ivp(slope, (0, t[-1]), two_waves(points), "DOP853", t, rtol=1e-10, atol=1e-12).y.T


def test_finite_differences_converge_to_the_nonlinear_field_at_second_order():
    t = np.linspace(0, 8, 5)
    field = wave_field.solve(two_waves(32), t, length=LENGTH, **MEDIUM).numpy()
    coarse, fine = (finite_differences(32 * finer, t)[:, ::finer] for finer in (4, 8))
    assert abs(coarse - field).max() / abs(fine - field).max() == pytest.approx(4, abs=0.05)
    np.testing.assert_allclose((4 * fine - coarse) / 3, field, atol=1e-6)
    linear = wave_field.solve(two_waves(32), t, length=LENGTH, nonlinearity=None, **MEDIUM).numpy()
    assert abs(linear - field).max() > 0.02


def test_the_square_of_the_shortest_wave_is_not_aliased():
    start = np.cos(3 * math.tau * np.arange(8) / 8)
    linear = wave_field.solve(start, [0, 3], nonlinearity=None)
    torch.testing.assert_close(wave_field.solve(start, [0, 3]), linear)


def test_modes_rebuild_the_field_between_its_points_without_its_mean():
    k, z = wave_field.to_modes(two_waves(7) + 5, LENGTH)
    np.testing.assert_allclose(z, [0.1, -0.05j * np.exp(1j), 0], atol=1e-12)
    np.testing.assert_allclose(wave_field.from_modes(k, z, grid(50)), two_waves(50), atol=1e-12)


def test_constants_make_a_batch_and_the_precision_is_the_fields():
    start = torch.tensor(two_waves(8)).float()
    both = wave_field.solve(start, [0, 1], omega=[1, 2])
    assert (both.shape, both.dtype) == ((2, 2, 8), torch.float32)
    torch.testing.assert_close(both[:, 1], wave_field.solve(start, [0, 1], omega=2))
    torch.testing.assert_close(wave_field.solve(start, [4])[0], start)


def test_gradients_match_finite_differences():
    def rebuilt(start, omega, excitation, damping):
        field = wave_field.solve(
            start, [0, 1], omega=omega, excitation=excitation, damping=damping, rtol=1e-9
        )
        return wave_field.from_modes(*wave_field.to_modes(field[-1]), [0.3, 2.0])

    inputs = [
        torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in (two_waves(6), *MEDIUM.values())
    ]
    assert torch.autograd.gradcheck(rebuilt, inputs, eps=1e-4, fast_mode=True)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"field": [1.0, 2.0]}, ValueError, "3 or more points"),
        ({"field": [1j, 0, 0]}, TypeError, "field must be real"),
        ({"damping": math.nan}, ValueError, "damping must be finite"),
        ({"omega": [1, 2], "damping": [1, 2, 3]}, ValueError, r"omega \(2,\)"),
        ({"nonlinearity": 2}, TypeError, "function of the field"),
        ({"field": 1e3 * two_waves(8), "rtol": 1e-2}, RuntimeError, "did not stay finite"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        wave_field.solve(**{"field": two_waves(8), "t": [0, 1], **options})
