"""Values from integrating the papers' polar equations with SciPy's DOP853 at rtol 1e-11."""

from math import atan, pi, sqrt

import pytest
import torch

from wetcow_torch import Mode, analysis, simulate, theory
from wetcow_torch.dynamics.mode import cartesian

PSI = 2 * atan(1 / 3)
T = torch.cat([torch.zeros(1), torch.linspace(200, 300, 50_001)]).double()


def close(value):
    return pytest.approx(value, abs=1e-4)


def settled(mode):
    return simulate(mode, 0.1, T)[1:]


def test_the_standard_mode_has_the_constants_of_the_first_figure():
    printed = Mode.from_hamiltonian([0.25, 1.98], 0.7, 3, 2, 1, -pi / 4, pi / 4)
    torch.testing.assert_close(vars(Mode.standard([0.25, 1.98], 0.7)), vars(printed), rtol=0, atol=0)


def test_both_roots_of_the_standard_mode():
    assert theory.critical_gamma(Mode.standard(1)).item() == close(2)
    assert -theory.critical_gamma(Mode.standard(1, omega=-1)).item() == close(-0.4)


@pytest.mark.parametrize(
    ("gamma", "frequency", "least", "most"),
    [
        (0.25, 0.996064, 0.0679, 0.096278),
        (1, 0.925925, 0.206942, 0.580978),
        (1.5, 0.730474, 0.294737, 1.022819),
        (1.875, 0.388971, 0.362281, 1.371325),
        (1.98, 0.159604, 0.381467, 1.46879),
        (2.1, 0, 0.448497, 0.448497),
    ],
)
def test_limit_cycles_and_rest(gamma, frequency, least, most):
    z = settled(Mode.standard(gamma))
    assert analysis.mean_frequency(z, T[1:]).item() == close(frequency)
    assert [z.abs().min().item(), z.abs().max().item()] == close([least, most])


@pytest.mark.parametrize(("psi", "ratio"), [(PSI, 0.5), (-PSI, 0.5), (0, 0.427051), (pi / 2, 1.118034)])
def test_amplitude_phase_critical_points(psi, ratio):
    assert 1 / theory.critical_gamma(
        Mode.from_amplitude_phase(1, 1, 3, sqrt(5), sqrt(5), psi)
    ).item() == close(ratio)


@pytest.mark.parametrize(
    ("gamma", "psi", "frequency"), [(1, PSI, 0.78478), (1.98, PSI, 0.102947), (1, -PSI, 0.925925)]
)
def test_amplitude_phase_frequencies(gamma, psi, frequency):
    z = settled(Mode.from_amplitude_phase(gamma, 1, 3, sqrt(5), sqrt(5), psi))
    assert analysis.mean_frequency(z, T[1:]).item() == close(frequency)


@pytest.mark.parametrize(
    ("a", "b", "gamma"), [(0, pi / 2, 3), (0, 3 * pi / 4, 2.577935), (3 * pi / 4, 3 * pi / 4, 1.732051)]
)
def test_wave_number_critical_points(a, b, gamma):
    assert theory.critical_gamma(Mode.from_wave_number(1, 1, 1, 1, 1, a, b)).item() == close(gamma)


def test_wave_number_scaling():
    found = cartesian(Mode.from_wave_number(8, 3, 2, 1, 72, 0, 0))
    assert [value.item() for value in found] == pytest.approx([2, 1.5, 2, 1, 0, 0, -1])
