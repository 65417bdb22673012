"""The bank of fixed modes against SciPy's filters, and its read-out against scikit-learn's."""

import numpy as np
import pytest
import torch
from scipy.signal import lfilter
from sklearn.kernel_ridge import KernelRidge as TheirRidge

from wetcow_torch.one_pass.series.bank import ModeBank
from wetcow_torch.one_pass.series.ridge import KernelRidge


@pytest.mark.parametrize("threads", [1, 3])
def test_the_features_are_those_of_three_filters_in_a_row(threads):
    series, bank = [torch.randn(n, 2).cumsum(0) for n in (300, 1, 77, 190)], ModeBank(128)
    bank.fit(series, torch.Generator().manual_seed(0))
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    found = bank(series).view(4, 4, 8, 16).numpy()
    torch.set_num_threads(before)
    assert 0.2 < found[0, 0].mean() < 0.8  # the thresholds are among the responses
    assert set(bank.amplitudes.tolist()) == {False, True}
    for i, group, lane in np.ndindex(4, 8, 3):
        x, constants = series[i].double().numpy(), bank.constants[group, :, lane].double().numpy()
        z = np.hstack([x, np.diff(x, axis=0, prepend=x[:1])])[:, bank.channels[group]] @ constants[3:6]
        z = z[::-1] if group % 2 else z
        for factor in constants[6::2] + 1j * constants[7::2]:
            z = lfilter([1], [1, -factor], z)
        response = abs(z) if bank.amplitudes[group] else constants[1] * z.real + constants[2] * z.imag
        excess, steps = response - constants[0], len(x)
        if abs(excess).min() > 1e-4 * abs(response).max():  # clear of rounding
            above, early = excess > 0, 1 - (2 * np.arange(steps) + 1) / steps
            expected = [above.mean(), excess[above].sum() / max(above.sum(), 1), (above * early).mean()]
            assert found[i, :, group, lane] == pytest.approx(
                [*expected, max(response.max(), 0)], rel=2e-3, abs=1e-5
            )


def test_the_read_out_is_kernel_ridge_and_its_left_out_predictions_are_true():
    x = torch.randn(40, 5)
    y, ridge = (x[:, :2].sin() + 0.3 * torch.randn(40, 2)).double(), KernelRidge()
    left_out = ridge.fit(x, [], y)
    similar = (
        np.exp(-(torch.cdist(ridge.centres, ridge.centres).double().numpy() ** 2) / 40) + 1e6
    )  # a free bias
    theirs = TheirRidge(alpha=ridge.penalty.item(), kernel="precomputed")
    assert 1e-5 < ridge.penalty < 10
    np.testing.assert_allclose(ridge(x), theirs.fit(similar, y.numpy()).predict(similar), atol=2e-3)
    without_first = theirs.fit(similar[1:, 1:], y[1:].numpy()).predict(similar[:1, 1:])
    np.testing.assert_allclose(left_out[:1], without_first, atol=2e-3)


def test_examples_beyond_the_centres_count():
    x, ridge = torch.randn(600, 3), KernelRidge()
    y = x[:, :1] + torch.randn(600, 1)
    errors = []
    for count in 12, 600:
        ridge.fit(x[:12], x[12:count].split(100), y[:count])
        errors.append((ridge(x) - x[:, :1]).square().mean())
    assert errors[1] < errors[0] / 3


def test_a_weight_in_the_ridge_counts_as_so_many_copies(monkeypatch):
    monkeypatch.setattr("wetcow_torch.one_pass.series.ridge._PENALTIES", torch.tensor([0.1]).double())
    features, targets, copies = torch.randn(12, 5), torch.randn(12, 2), torch.arange(12) % 3 + 1
    rows, weighted, repeated = torch.arange(12).repeat_interleave(copies - 1), KernelRidge(), KernelRidge()
    weighted.fit(features, [], targets, copies)
    repeated.fit(features, [features[rows]], torch.cat([targets, targets[rows]]))
    torch.testing.assert_close(weighted(features), repeated(features), atol=1e-4, rtol=1e-4)
