"""`wetcow calibrate` on recordings with two groups of regions that the connectome does not show."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.io import savemat
from scipy.linalg import expm

from wetcow_training.calibration.subjects import read_subject

WEIGHTS = np.random.default_rng(0).uniform(0.5, 1, (6, 6)) * (1 - np.eye(6))
GROUPS = np.array([0, 1, 0, 1, 0, 1])
PAIRS = np.triu_indices(6, 1)
QUICK = ("--steps", 1, "--duration", 10, "--score_duration", 200)


def recording(seed, samples=400):
    random = np.random.default_rng(seed)
    return 100 + random.normal(size=(samples, 2))[:, GROUPS] + random.normal(size=(samples, 6))


def likeness(matrix, x):
    return np.corrcoef(matrix[PAIRS], np.corrcoef(x.T)[PAIRS])[0, 1]


def results(folder):
    return {result["model"]: result for result in json.loads(Path(folder, "results.json").read_text())}


@pytest.fixture(autouse=True)
def files(offline_in_empty_folder):
    np.save("weights.npy", WEIGHTS)
    np.save("mm.npy", 100 * WEIGHTS)
    np.save("a.npy", recording(1))
    savemat("b.mat", {"tc": recording(2).T})
    np.savetxt("c.csv", recording(3), delimiter=",", header="u,v,w,x,y,z", comments="")


@pytest.fixture
def no_pictures(monkeypatch):
    for name in ("simulate._draw", "calibrate.draw"):
        monkeypatch.setattr(f"wetcow_training.commands.{name}", lambda *args: Figure(figsize=(1, 1)))


def test_the_fit_finds_the_groups_and_simulate_repeats_it(wetcow, monkeypatch):
    flags = "--activity a.npy b.mat --test_activity c.csv --steps 40 --duration 200 --score_duration 5000"
    said = wetcow("calibrate", "weights.npy", *flags.split(), "--out", "fit")
    assert "Fit a.npy: 400 samples of 6 regions, a row for each sample" in said
    assert "Fit b.mat: 400 samples of 6 regions, a row for each region" in said
    assert Path("fit/fc.png").stat().st_size > 30_000

    found, fitted = results("fit"), np.load("fit/fc.npy")
    assert found["network, coupling only"]["test_score"] < 0.6 < 0.9 < found["fitted network"]["test_score"]
    both_ways = WEIGHTS + WEIGHTS.T
    laplacian = np.eye(6) - both_ways / np.sqrt(np.outer(both_ways.sum(0), both_ways.sum(0)))
    for name, matrix in {
        "fitted network": fitted,
        "structural matrix": both_ways,
        "linear diffusion": expm(-found["linear diffusion"]["diffusion_time"] * laplacian),
        "training subjects' mean": np.corrcoef(recording(1).T) + np.corrcoef(recording(2).T),
    }.items():
        expected = likeness(matrix, recording(3))
        assert found[name]["test_score"] == pytest.approx(expected)
        assert any(line.startswith(name) and f"{expected:.3f}" in line for line in said.splitlines())

    monkeypatch.setattr("wetcow_training.commands.simulate._draw", lambda *args: Figure(figsize=(1, 1)))
    wetcow("simulate", "fit/model.npz", "--duration", 5000, "--step", 1, "--out", "run")
    np.testing.assert_allclose(np.corrcoef(np.load("run/trajectory.npz")["z"].real.T), fitted, atol=0.1)
    assert "Leave it out" in wetcow("simulate", "fit/model.npz", "--gamma", 0, status=2)
    assert "never overwritten" in wetcow("calibrate", "weights.npy", *flags.split(), "--out", "fit", status=2)


def test_test_subjects_change_nothing_and_the_model_keeps_its_options(wetcow, no_pictures):
    flags = (
        "weights.npy",
        "--activity",
        "a.npy",
        "--lengths",
        "mm.npy",
        "--speed",
        5,
        "--beta",
        "zero",
        *QUICK,
    )
    assert "flatters" in wetcow("calibrate", *flags, "--out", "alone")
    wetcow("calibrate", *flags, "--test_activity", "b.mat", "--out", "tested")
    assert (np.load("alone/fc.npy") == np.load("tested/fc.npy")).all()
    alone, tested = (results(folder)["linear diffusion"] for folder in ("alone", "tested"))
    assert alone["test_score"] is None and alone["diffusion_time"] == tested["diffusion_time"]

    model = dict(np.load("alone/model.npz", allow_pickle=False))
    np.testing.assert_allclose(model["delays"], 2 * WEIGHTS)
    assert not model["beta_a"].any() and not model["beta_adag"].any()
    assert "with delays" in wetcow("simulate", "alone/model.npz", "--duration", 1)
    for change, message in (
        ({"wetcow_network_format": 2}, "format 2; expected 1"),
        ({"omega": np.ones(5)}, "'omega' is of shape (5,)"),
        ({"noise": np.full(6, np.nan)}, "'noise' holds NaN"),
        ({"max_step": 0}, "'max_step' holds 0"),
    ):
        np.savez("damaged.npz", **model | change)
        assert message in wetcow("simulate", "damaged.npz", status=2)


def test_a_region_that_was_not_recorded_is_left_out(wetcow, no_pictures):
    np.save("gap.npy", recording(4) * [1, 1, 0, 1, 1, 1])
    said = wetcow("calibrate", "weights.npy", "--activity", "gap.npy", *QUICK, "--out", "fit")
    assert "left out of its pairs: 3," in said
    kept, pairs = [0, 1, 3, 4, 5], np.triu_indices(5, 1)
    fitted, measured = np.load("fit/fc.npy")[np.ix_(kept, kept)], np.corrcoef(recording(4)[:, kept].T)
    expected = np.corrcoef(fitted[pairs], measured[pairs])[0, 1]
    assert results("fit")["fitted network"]["train_score"] == pytest.approx(expected)


def test_the_flag_settles_a_square_recording():
    np.save("square.npy", x := np.random.default_rng(0).normal(size=(12, 12)))
    np.testing.assert_allclose(read_subject("square.npy", 12, None, "regions").connectivity, np.corrcoef(x))
    np.testing.assert_allclose(read_subject("square.npy", 12, None, "time").connectivity, np.corrcoef(x.T))


@pytest.mark.parametrize(
    ("values", "flags", "message"),
    [
        (recording(5, 6), "", "Give --activity_rows"),
        (np.corrcoef(recording(5).T), "", "like a connectivity matrix"),
        (recording(5)[:, :5], "", "400 rows and 5 columns"),
        (recording(5), "--activity_rows regions", "Leave the flag out"),
        (recording(5, 4), "", "has 4 samples"),
        (np.c_[np.arange(400), recording(5)[:, 1:]], "", "region 1 only rises"),
        (recording(5) * [1, np.nan, 1, 1, 1, 1], "", "nan at sample 1 of region 2"),
        (recording(2), "--test_activity b.mat", "the same recording"),
        (recording(5), "--activity_key tc", "--activity_key is 'tc'"),
        (recording(5), "--steps -1", "--steps is -1"),
        (recording(5), "--lengths mm.npy --speed 1e-3", "raise --speed"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(wetcow, values, flags, message):
    np.save("bad.npy", values)
    assert message in wetcow("calibrate", "weights.npy", "--activity", "bad.npy", *flags.split(), status=2)
    assert not Path("runs").exists()
