"""Closed forms against autograd, quadrature and simulation."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from wetcow_torch import Mode, analysis, simulate, theory


@pytest.mark.parametrize("layout", ["alone", "dense", "sparse"])
def test_the_hamiltonians_derivative_is_the_field(layout):
    torch.manual_seed(0)
    z, r = (
        torch.randn(4, dtype=torch.complex128, requires_grad=True),
        torch.randn(4, 4, dtype=torch.complex128),
    )
    mode, r = (
        Mode(0.7, [1, 2, 3, 4], 3, 1 + 0.5j, 0.3j),
        {"alone": None, "dense": r, "sparse": r.to_sparse()}[layout],
    )
    energy = theory.hamiltonian(mode, z, r).sum()
    # For a real function, autograd returns twice the derivative by conj(z).
    real, imag = (torch.autograd.grad(part, z, retain_graph=True)[0] for part in (energy.real, energy.imag))
    stepped = simulate(mode, z.detach(), [0, 1], r, solver="euler")
    torch.testing.assert_close((real + 1j * imag) / 2, stepped[1] - stepped[0])


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.floats(0.5, 2), st.sampled_from([1, -1]), st.floats(0, 2), st.floats(0.5, 2), st.floats(-3, 3))
def test_oscillation_stops_at_the_critical_point(omega, sign, w_a, w_phi, psi):
    def mode(gamma):
        return Mode.from_amplitude_phase(gamma, sign * omega, 3, w_a, w_phi, psi)

    gamma, rest = theory.critical_gamma(mode(0)), theory.critical_state(mode(0))
    assert simulate(mode(gamma), rest, [0, 1])[-1].item() == pytest.approx(rest.item(), rel=1e-6)
    t = torch.linspace(0, 400, 40_001)
    z = simulate(mode(gamma * torch.tensor([0.99, 1.01])), rest, t)
    below, above = analysis.mean_frequency(z[10_000:], t[10_000:]).tolist()
    assert sign * below > 0.02
    assert above == pytest.approx(0, abs=1e-4)


def test_the_firing_estimate():
    mode = Mode.standard([-1, 1, 1.98, 2.5])
    assert theory.criticality(mode).tolist() == pytest.approx([-0.5, 0.5, 0.99, 1.25])
    assert theory.firing_frequency(mode).tolist() == pytest.approx([1, 0.866025, 0.141067, 0], abs=1e-6)
    assert theory.firing_frequency(Mode(5, 2, 1, 0, 0)) == 2


def test_a_plane_wave_solves_the_charge_continuity_equation():
    rng = np.random.default_rng(0)
    k, sigma, slope = rng.normal(size=(6, 3)), rng.normal(size=(3, 3)), rng.normal(size=(3, 3, 3))
    damping, omega = (x.numpy() for x in theory.dispersion(k, sigma, slope))
    d_t, d_x = 1j * omega - damping, -1j * k
    residual = (
        d_t * (d_x**2).sum(1) + np.einsum("ij,ni,nj->n", sigma, d_x, d_x) + np.einsum("iij,nj->n", slope, d_x)
    )
    np.testing.assert_allclose(residual, 0, atol=1e-12)
    with pytest.raises(ValueError, match=r"got \(6, 3\), \(3, 3\) and \(3, 3\)"):
        theory.dispersion(k, sigma, sigma)


def test_a_synchronous_network_moves_as_its_effective_mode():
    mode, r = Mode(0.5, 1, 3, 1, 1j), (0.3 + 0.2j) * np.ones((3, 3))
    effective = theory.effective_mode(mode, r)
    assert (effective.gamma[0].item(), effective.omega[0].item()) == pytest.approx((1.1, 0.6))
    torch.testing.assert_close(simulate(mode, 0.2, [0, 5], r), simulate(effective, 0.2, [0, 5]))


def test_plain_avalanche_densities():
    x = np.array([0.01, 0.5, 0.9])
    np.testing.assert_allclose(theory.duration_density(x), x**-2 * np.sqrt(1 - x**2))
    np.testing.assert_allclose(theory.size_density(x), x**-1.5 * np.sqrt(1 - x))
    assert theory.size_density([1, 4]).tolist() == [0, 0]
    with pytest.raises(ValueError, match="ratio must be positive"):
        theory.size_density(-1)


@pytest.mark.parametrize("peak", [0, 0.8, math.pi / 2])
def test_refined_densities_are_the_papers_integral(peak):
    big_r = 2 / (3 + 2 * math.cos(peak))

    def width(x):
        def integrand(phi):
            return (1 - big_r * (math.cos(peak) + math.cos(phi - peak))) / (1 + x * math.cos(phi))

        return quad(integrand, peak - 1.5, peak + 1.5)[0]

    ratios = [0.1, 0.7, 0.999]
    expected = [math.sqrt(1 - x * x) * width(x) / width(0) / x**2 for x in ratios]
    found = theory.duration_density(ratios, Mode.from_amplitude_phase(1, 1, 3, 2, 1.5, peak))
    assert found.tolist() == pytest.approx(expected, rel=1e-6)
