"""The families of features against SciPy and NumPy, and the read-out against scikit-learn."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import logm
from scipy.signal import lfilter
from sklearn.kernel_ridge import KernelRidge

from wetcow_torch.one_pass.series import ridge
from wetcow_torch.one_pass.series.batch import Batch
from wetcow_torch.one_pass.series.families.chains import Chains
from wetcow_torch.one_pass.series.families.coherence import Coherence
from wetcow_torch.one_pass.series.families.intervals import Intervals
from wetcow_torch.one_pass.series.families.winners import Winners
from wetcow_torch.one_pass.series.read_out import ReadOut


def fitted(kind, series, size):
    family = kind()
    family.fit(Batch.of(series), size, torch.Generator().manual_seed(0))
    return family


def changes(x):
    return np.diff(x, axis=0, prepend=x[:1])


def last_mode(heard, constants, backwards):
    z = heard[:, : len(constants) - 6] @ constants[:-6]
    z = z[::-1] if backwards else z
    for factor in constants[-6::2] + 1j * constants[-5::2]:
        z = lfilter([1], [1, -factor], z)
    return z


@pytest.mark.parametrize("threads", [1, 3])
def test_a_chain_is_three_filters_in_a_row(threads):
    series = [torch.randn(n, 2).cumsum(0) for n in (300, 1, 77, 190)]
    family = fitted(Chains, series, 256)
    torch.set_num_threads(threads)
    found = family(Batch.of(series)).view(4, 4, 8, 16).numpy()
    assert 0.2 < found[0, 0].mean() < 0.8  # the thresholds are among the responses
    assert set(family.amplitudes.tolist()) == {False, True}
    for i, group, lane in np.ndindex(4, 8, 3):
        x, constants = series[i].double().numpy(), family.constants[group, :, lane].double().numpy()
        heard = np.hstack([x, changes(x), np.sign(changes(x)) * abs(changes(x)) ** 0.5])
        z = last_mode(heard[:, family.channels[group]], constants[3:], group % 2)
        response = abs(z) if family.amplitudes[group] else constants[1] * z.real + constants[2] * z.imag
        excess, steps = response - constants[0], len(x)
        if abs(excess).min() > 1e-4 * abs(response).max():  # clear of rounding
            above, early = excess > 0, 1 - (2 * np.arange(steps) + 1) / steps
            expected = [above.mean(), excess[above].sum() / max(above.sum(), 1), (above * early).mean()]
            assert found[i, :, group, lane] == pytest.approx(
                [*expected, max(response.max(), 0)], rel=2e-3, abs=1e-5
            )


@pytest.mark.parametrize("channels", [1, 4])
def test_winners_are_the_largest_and_the_smallest_of_their_chains(channels):
    series = [torch.randn(n, channels) for n in (60, 90)]
    family = fitted(Winners, series, 1024)
    found = family(Batch.of(series)).view(2, 4, 2, 8, 16).numpy()
    for i, group, lane in np.ndindex(2, 4, 2):
        x, responses = changes(series[i].double().numpy()), []
        for constants in family.constants[group, :, :, lane].double().numpy():
            z = last_mode(np.hstack([x, changes(x)])[:, family.channels[group]], constants[2:], group % 2)
            responses.append(constants[0] * z.real + constants[1] * z.imag)
        responses = np.array(responses)
        won, lost = responses * (responses == responses.max(0)), responses == responses.min(0)
        expected = [won.mean(1).clip(0), lost.mean(1)]
        np.testing.assert_allclose(found[i, group, :, :, lane] ** 2, expected, atol=1e-3)


def test_intervals_hold_the_quantiles_of_a_series_and_of_its_halves():
    series = list(torch.randn(3, 10, 1))
    x, found = series[1][:, 0].numpy(), fitted(Intervals, series, 4096)._raw(Batch.of(series))[1]
    whole = [x.min(), np.sort(x)[4] - x.mean(), x.max()]
    np.testing.assert_allclose(found[:5], [*whole, x[:5].min(), x[:5].max() - x[:5].mean()], atol=1e-6)


def test_coherence_is_the_logarithm_of_what_three_modes_in_a_row_share():
    x = torch.randn(5, 2**14, 2)
    x[..., 1] += 2 * x[..., 0].roll(2, 1)
    family, band = fitted(Coherence, list(x), 4096), 3
    (frequency, width), z = family.tunings[band].tolist(), changes(x[0].double().numpy())
    for _ in range(3):
        z = lfilter([1], [1, -np.exp(2 * np.pi * (1j * frequency - width))], z, axis=0)
    expected, found = z.T @ z.conj(), family._adjacencies(Batch.of([x[0]]))[1][0, band].numpy()
    np.testing.assert_allclose(found / found.trace(), expected / expected.trace(), atol=0.02)
    whitening, share = family.whitening[band].numpy(), family.shrinkage[band].item()
    log = logm((1 - share) * whitening @ found @ whitening + share * np.eye(2))
    expected = [*log.diagonal().real, 2**0.5 * log[0, 1].real, 2**0.5 * log[0, 1].imag]
    np.testing.assert_allclose(family(Batch.of([x[0]])).view(-1, 6)[band, 2:], expected, atol=1e-3)


def problem(seed, grouped, count=24):
    rng = np.random.default_rng(seed)
    x = torch.tensor(rng.normal(size=(count, 3)))
    targets, weights = (
        x[:, :2].sin() + 0.3 * torch.tensor(rng.normal(size=(count, 2))),
        rng.uniform(0.2, 3, count),
    )
    groups = torch.tensor(rng.integers(7, size=count)) if grouped else None
    folds = (groups if grouped else torch.arange(count)) % 4
    return torch.exp(-(torch.cdist(x, x) ** 2) / 4), ridge.Examples(
        targets, torch.tensor(weights), groups, folds
    )


def theirs(kernel, examples, penalty, seen):
    kernel, seen = kernel.numpy() + 1e6, seen.numpy()  # which frees the intercept
    model = KernelRidge(alpha=float(penalty), kernel="precomputed")
    return model.fit(kernel[seen][:, seen], examples.targets[seen], examples.weights[seen]).predict(
        kernel[:, seen]
    )


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 999),
    grouped=st.booleans(),
    penalty=st.sampled_from([None, torch.tensor(0.3).double()]),
)
def test_the_fit_and_its_left_out_scores_are_weighted_kernel_ridges(seed, grouped, penalty):
    kernel, examples = problem(seed, grouped)
    weight, bias, penalty, left_out = ridge.solve(kernel, examples, penalty)
    units = examples.groups if grouped else torch.arange(24)
    np.testing.assert_allclose(
        kernel @ weight + bias, theirs(kernel, examples, penalty, units >= 0), atol=1e-3
    )
    out = units == units[0]
    np.testing.assert_allclose(left_out[out], theirs(kernel, examples, penalty, ~out)[out], atol=1e-3)


def test_sums_over_folds_give_the_same_fit():
    kernel, examples = problem(0, True)
    sums = ridge.Sums(kernel, 2)
    for fold in range(4):
        sums.add(kernel[examples.folds == fold], examples.take(examples.folds == fold))
    weight, bias, penalty, left_out = sums.solve(torch.tensor(0.3).double(), kernel, examples)
    np.testing.assert_allclose(
        kernel @ weight + bias, theirs(kernel, examples, penalty, examples.folds >= 0), atol=0.01
    )
    out = examples.folds == 2
    np.testing.assert_allclose(left_out[out], theirs(kernel, examples, penalty, ~out)[out], atol=0.01)


def test_bands_that_were_weighed_by_labels_of_noise_do_not_seem_to_predict_them():
    labels, read_out = torch.arange(200) // 4 % 2, ReadOut(4.0)
    examples = ridge.Examples(
        torch.eye(2).double()[labels], torch.ones(200).double(), None, torch.arange(200) % 4
    )
    found = read_out.fit(
        torch.randn(200, 4000), torch.full((400,), 10), examples, torch.Generator().manual_seed(0)
    )
    flattered = ridge.solve(read_out.among_centres(), examples)
    assert (
        (found.left_out.argmax(1) == labels).sum()
        < 120
        < 160
        < (flattered.left_out.argmax(1) == labels).sum()
    )
