"""One pass beyond a single clean fit: noise, rare classes, more series, strange series, and overlap."""

import csv
import pickle
import warnings

import numpy as np
import pytest
import torch

from wetcow_torch.one_pass.series import method, ridge
from wetcow_training.estimators import WetcowClassifier, WetcowRegressor
from wetcow_training.main import main


def waves(labels, seed=0, noise=0.3):
    rng, labels = np.random.default_rng(seed), np.asarray(labels)
    phases = (0.2 + 0.15 * labels[:, None]) * np.arange(64) + rng.uniform(0, 7, (len(labels), 1))
    return np.sin(phases) + noise * rng.normal(size=phases.shape), labels


def one_pass(**options):
    return WetcowClassifier("one-pass", random_state=0, hidden_size=256, **options)


@pytest.mark.parametrize("count", [30, ridge.MOST_TRIED + 20])
def test_left_out_scores_are_those_of_fits_without_each_group(count):
    generator = torch.Generator().manual_seed(0)
    x, y = (torch.randn(count, n, generator=generator, dtype=torch.float64) for n in (40, 2))
    groups, weights = torch.arange(count) ** 2 // (3 * count), 0.5 + x[:, 0].sigmoid()
    examples, kernel = ridge.Examples(y, weights, groups, groups % 4), x @ x.T / 40
    found = ridge.solve(kernel, examples)
    for group in groups[0], groups[-1]:
        rest = (groups != group).nonzero()[:, 0]
        system = torch.ones(len(rest) + 1, len(rest) + 1, dtype=torch.float64)
        system[:-1, :-1], system[-1, -1] = kernel[rest][:, rest] + (found.penalty / weights[rest]).diag(), 0
        solved = torch.linalg.solve(system, torch.cat([y[rest], y[:1] * 0]))
        wanted = kernel[groups == group][:, rest] @ solved[:-1] + solved[-1]
        torch.testing.assert_close(found.left_out[groups == group], wanted, atol=1e-5, rtol=1e-5)


def test_smooth_series_withstand_noise_that_training_never_had():
    def bumps(seed, noise):
        rng, y = np.random.default_rng(seed), np.arange(60) % 2
        x = np.exp(-(((np.arange(200) - rng.uniform(80, 120, (60, 1))) / (18 + 4 * y[:, None])) ** 2))
        return x + noise * x.std() * rng.normal(size=x.shape), y

    assert one_pass().fit(*bumps(0, 0)).score(*bumps(1, 0.05)) > 0.9


def test_balanced_weights_spare_the_common_classes():
    x, y = waves([0] * 100 + [1] * 100, noise=1)
    y[:2] = 2  # Nothing tells these from class 0.
    assert one_pass(class_weight="balanced").fit(x, y).score(*waves([0, 1] * 50, 1, noise=1)) > 0.85


def test_classes_may_come_one_at_a_time_in_any_order():
    model, (new, true) = one_pass(), waves([0, 1, 2, 3] * 25, 9)
    for label in 2, 0, 3, 1:
        model.partial_fit(*waves([label] * 12, label))
    chances = model.predict_proba(new)
    assert model.classes_.tolist() == [0, 1, 2, 3] and model.score(new, true) > 0.95
    assert (
        abs(chances.max(1).mean() - model.score(new, true)) < 0.1
        and np.mean(model.familiarity(new) < 0.05) < 0.15
    )


def test_a_failed_call_changes_nothing_and_one_series_is_enough():
    model = one_pass().fit(*waves([0, 1] * 8))
    before = model.predict_proba(new := waves([0, 1, 5], 1)[0])
    for x, y in (np.ones((2, 64, 3)), [0, 7]), (new, [7, 8]), (new, ["a", "b", "c"]):
        with pytest.raises(ValueError):
            model.partial_fit(x, y)
    np.testing.assert_array_equal(model.predict_proba(new), before)
    assert model.partial_fit(new[2:], [5]).predict(new).tolist() == [0, 1, 5]
    assert not hasattr(WetcowClassifier(), "partial_fit")


def test_the_size_is_bounded_and_an_early_class_is_kept(monkeypatch):
    monkeypatch.setattr(method, "_MOST_CENTRES", 60)
    model, sizes = one_pass().partial_fit(*waves([0] * 15)), []
    for seed in range(1, 6):
        model.partial_fit(*waves([1, 2] * 20, seed))
        sizes.append(len(pickle.dumps(model.network_.method.read_outs)))
    assert sizes[-1] < 1.02 * sizes[0] and model.score(*waves([0, 1, 2] * 20, 9)) > 0.9


def test_a_regressor_learns_a_new_range():
    model = WetcowRegressor("one-pass", random_state=0, hidden_size=256)
    for start in 0, 2:
        x, y = waves(np.linspace(start, start + 2, 40), start, 0.1)
        model.partial_fit(x, 1e6 + y)
    x, y = waves(np.linspace(0, 4, 40), 5, 0.1)
    assert model.score(x, 1e6 + y) > 0.95


def test_familiarity_is_a_p_value_that_flags_faults():
    model, x = one_pass().fit(*waves([0, 1] * 60)), waves([0, 1] * 200, 1)[0]
    found = model.familiarity(x)
    assert 0.01 < np.mean(found < 0.05) < 0.09 and 0.4 < np.median(found) < 0.6
    missing, noise = x.copy(), x.std() * np.random.default_rng(0).normal(size=x.shape)
    missing[:, 20:40] = np.nan
    for odd in 0 * x, missing, x.clip(-0.5, 0.5), noise:
        assert np.mean(model.familiarity(odd) < 0.05) > 0.9


def test_overlapping_windows_do_not_inflate_confidence():
    def windows(seed):
        rng = np.random.default_rng(seed)
        x = np.lib.stride_tricks.sliding_window_view(rng.normal(size=(20, 84)).cumsum(1), 64, 1)[:, ::4]
        x = x.reshape(-1, 64)
        return (x - x.mean(1, keepdims=True)) / x.std(1, keepdims=True), np.arange(20).repeat(6) % 2

    with pytest.warns(UserWarning, match="120 of the 120 series overlap .* 20 groups"):
        model = one_pass().fit(*windows(0))
    unaware = one_pass().fit(*windows(0), groups=np.arange(120))
    sure = [each.predict_proba(windows(1)[0]).max(1).mean() for each in (model, unaware)]
    assert sure[0] < 0.65 < 0.75 < sure[1]
    with warnings.catch_warnings(action="error"):
        one_pass().fit(*waves([0, 1] * 30))


def test_the_command_learns_more_and_writes_familiarity(tmp_path):
    for name, labels in ("first", [1, 2] * 15), ("more", [0] * 10), ("new", [0, 1, 2]):
        x, y = waves(labels, len(labels))
        np.savez(tmp_path / f"{name}.npz", x=x, y=y)
    first, more, new = (f"--data.source={tmp_path}/{name}.npz" for name in ("first", "more", "new"))
    assert main(["one-pass", first, "--model.hidden_size=256", f"--out={tmp_path}/a"]) == 0
    assert main(["one-pass", more, f"--ckpt_path={tmp_path}/a", f"--out={tmp_path}/b"]) == 0
    assert main(["predict", new, f"--ckpt_path={tmp_path}/b", f"--out={tmp_path}/b.csv"]) == 0
    rows = list(csv.DictReader((tmp_path / "b.csv").read_text().splitlines()))
    assert [row["label"] for row in rows] == ["0", "1", "2"] and all(
        0 < float(x["familiarity"]) <= 1 for x in rows
    )
