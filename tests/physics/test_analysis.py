"""Measurements on signals whose answers are known."""

import math

import numpy as np
import pytest
import scipy.stats
import torch

from wetcow_torch import analysis

T = np.linspace(0, 40, 2001)


def test_order_parameter_ignores_amplitude():
    z = [[1, 5, 0.1], np.exp(2j * np.pi * np.arange(3) / 3), [1j, 2j, -3j]]
    assert analysis.order_parameter(z).tolist() == pytest.approx([1, 0, 1 / 3])
    with pytest.raises(TypeError, match="as_complex"):
        analysis.order_parameter(torch.ones(3))


def test_mean_frequency_of_uneven_backward_slow_and_stopped_turning():
    phases = np.stack([1.3 * T + np.sin(1.3 * T), -0.7 * T, 0.05 * T, np.minimum(T, 8), 0 * T], 1)
    found = analysis.mean_frequency(np.exp(1j * phases), T + 3)
    assert found.tolist() == pytest.approx([1.3, -0.7, 0.05, 0.2, 0], abs=1e-5)
    with pytest.raises(ValueError, match=r"z is \(5, 2001\) and t is \(2001,\)"):
        analysis.mean_frequency(np.exp(1j * phases.T), T)


def test_spike_times_and_widths_of_gaussian_bumps():
    def bump(at, sigma):
        return np.exp(-0.5 * ((T - at) / sigma) ** 2)

    z = np.stack(
        [bump(10.007, 0.5) + bump(25.013, 1) + 0.2 * bump(35, 0.3), 1 + 0.1 * np.sin(T), 3 * bump(7, 1)], 1
    )
    found = analysis.spikes(z * np.exp(1j * T)[:, None], T)
    assert found.nodes.tolist() == [0, 0, 2]
    assert found.times.tolist() == pytest.approx([10.007, 25.013, 7], abs=1e-4)
    assert found.widths.tolist() == pytest.approx(
        np.array([0.5, 1, 1]) * math.sqrt(8 * math.log(2)), abs=1e-3
    )
    assert found.heights.tolist() == pytest.approx([1, 1, 3], abs=1e-3)
    assert len(analysis.spikes(z[:, 0] + 0j, T, prominence=0.1).times) == 3


@pytest.mark.parametrize("length", [2000, 2001])
def test_correlation_peaks_at_the_shared_rhythm_and_sums_to_pearsons(length):
    x = np.random.default_rng(0).normal(size=(length, 6)) + np.sin(3 * T[:length, None]) + np.arange(6)
    omega, parts = analysis.correlation_by_frequency(np.c_[x, np.ones(length)] + 0j, T[:length])
    assert omega[parts.argmax()] == pytest.approx(3, abs=0.08)
    assert parts.sum().item() == pytest.approx(np.corrcoef(x.T)[np.triu_indices(6, 1)].mean())
    with pytest.raises(ValueError, match="evenly spaced"):
        analysis.correlation_by_frequency(x + 0j, T[:length] ** 2)


def test_avalanches_are_runs_of_busy_bins():
    sizes, durations = analysis.avalanches([20.1, 10, 10.4, 11.2, 12.9, 15.5, 20.2], bin_width=1)
    assert (sizes.tolist(), durations.tolist()) == ([4, 1, 2], [3, 1, 1])
    assert [x.tolist() for x in analysis.avalanches([])] == [[], []]


def test_power_law_exponents_of_samples_from_scipy():
    pareto, zipf = (
        scipy.stats.pareto.rvs(0.5, size=20_000, random_state=0),
        scipy.stats.zipf.rvs(2, size=20_000, random_state=0),
    )
    assert analysis.power_law_exponent(pareto, 1) == pytest.approx(-1 - 1 / np.log(pareto).mean(), abs=1e-6)
    assert analysis.power_law_exponent(pareto, 2, 50) == pytest.approx(-1.5, abs=0.03)
    assert analysis.power_law_exponent(torch.tensor(zipf)) == pytest.approx(-2, abs=0.03)
    assert analysis.power_law_exponent(zipf, 1, 8) == pytest.approx(-2, abs=0.03)
    with pytest.raises(ValueError, match="two different values"):
        analysis.power_law_exponent([3.0, 3.0])
