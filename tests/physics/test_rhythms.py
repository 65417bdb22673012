"""The resonant chain and the bursting mode against SciPy's solution in the paper's rotating frame."""

import numpy as np
import pytest
from scipy.integrate import quad_vec, solve_ivp
from scipy.interpolate import CubicSpline

from wetcow_torch import Mode, rhythms


@pytest.mark.parametrize("length", [1, 3, 6])
def test_the_chain_is_equation_24(length):
    k, t, delta = ((1 + 5**0.5) / 2) ** np.arange(length), np.linspace(0, 30, 7), 0.75 * np.pi
    first = 0.3 * np.exp(1j * np.arange(length))

    def field(t, a):
        def at(n):
            return a[n] if 0 <= n < length else 0j

        triads = [
            at(n - 2) * at(n - 1).conjugate() + at(n - 1) * at(n + 1) + at(n + 1).conjugate() * at(n + 2)
            for n in range(length)
        ]
        own = a / k**2 * (1.5 + np.exp(1j * (delta - t / k)) * a.conj() / k) - 2 * abs(a) * a
        return own + 0.3 / k**2 * triads

    a = solve_ivp(field, (0, 30), first, "DOP853", t, rtol=1e-11, atol=1e-12).y.T
    z = rhythms.resonant_chain(first, t, 1.5, 0.3, delta_a=delta, delta_b=delta)
    np.testing.assert_allclose(z, a * np.exp(1j * t[:, None] / k), atol=1e-6)


def test_the_polar_reading_adds_the_triads_to_amplitude_and_phase_as_they_are():
    k, t, first = (
        ((1 + 5**0.5) / 2) ** np.arange(3),
        np.linspace(0, 30, 7),
        np.array([0.3, 0.3, 0.2, 0, 1, 2]),
    )

    def field(t, state):
        size, phase = state[:3], state[3:]
        a = size * np.exp(1j * phase)
        triads = 0.05 / k**2 * [a[1].conjugate() * a[2], a[0] * a[2], a[0] * a[1].conjugate()]
        own = 1.5 / k**2 + size * np.exp(-1j * (phase + t / k)) / k**3 - 2 * size
        return np.r_[size * own.real + triads.real, own.imag + triads.imag / size]

    state = solve_ivp(field, (0, 30), first, "DOP853", t, rtol=1e-11, atol=1e-12).y.T
    z = rhythms.resonant_chain(first[:3] * np.exp(1j * first[3:]), t, 1.5, 0.05, reading="polar")
    np.testing.assert_allclose(z, state[:, :3] * np.exp(1j * (state[:, 3:] + t[:, None] / k)), atol=1e-6)


def test_bursting_is_equations_20_and_21_with_the_integrals_of_17():
    grid, t, delta_b = np.linspace(0, 60, 6001), np.linspace(0, 60, 7), 0.75 * np.pi

    def integrand(k):
        terms = [(1 - 1 / k + sign / (k + side), k * (k + side)) for sign in (1, -1) for side in (1, -1)]
        return sum(1e6 * np.exp(-1j * rate * grid) / (size * rate) ** 2 for rate, size in terms)

    total = quad_vec(integrand, 50, 1000, epsrel=1e-10)[0]
    replaced = CubicSpline(grid, total / total[0])

    def field(t, state):
        a, wave = state[0], np.exp(1j * state[1]) * replaced(t).conj()
        return [a * (2.5 + a * wave.real) - 2 * a**2, -a * (wave * np.exp(-1j * delta_b)).imag]

    a, b = solve_ivp(field, (0, 60), [0.5, 0], "DOP853", t, rtol=1e-10, atol=1e-11).y
    z = rhythms.bursting(Mode.from_wave_number(2.5, 1, 1, 1, 1, 0, delta_b), 0.5, t)
    np.testing.assert_allclose(z, a * np.exp(1j * (b + t)), atol=1e-5)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="one value for each mode"):
        rhythms.resonant_chain(0.1, [0, 1], 1, 0.1)
    with pytest.raises(ValueError, match="reading must be one of printed, polar"):
        rhythms.resonant_chain([0.1], [0, 1], 1, 0.1, reading="other")
    with pytest.raises(ValueError, match="k_range"):
        rhythms.bursting(Mode(1, 1, 2, 0, 1), 0.1, [0, 1], k_range=(1, 10))
