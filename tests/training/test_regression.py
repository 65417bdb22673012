"""Predicting numbers, through every command."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from sklearn.metrics import mean_absolute_error, root_mean_squared_error

from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData
from wetcow_training.regressor import Regressor

DATA = ["--data.source=x.npz", "--data.task=regression"]
SMALL = [*DATA, "--model.hidden_size=8", "--trainer.max_steps=80", "--trainer.logger=false"]


@pytest.fixture(autouse=True)
def rates():
    """Beats a minute, far from 0 and 1."""
    rng = np.random.default_rng(0)
    y = rng.uniform(60, 180, 80)
    x = np.sin(y[:, None] / 200 * np.arange(40) + rng.uniform(0, 7, (80, 1)))
    np.savez("x.npz", x=x, y=y)
    np.savez("thousandths.npz", x=x, y=1024 * y)
    return y


def result(folder):
    return json.loads(Path(folder, "results.json").read_text())[0]


@pytest.mark.parametrize(
    ("command", "run"),
    [(["compare", *SMALL, "--layers=wetcow"], "run/wetcow-seed0"), (["one-pass", *DATA], "run")],
)
def test_errors_are_in_the_targets_unit_beside_the_means(wetcow, rates, command, run):
    printed = wetcow(*command, "--out=run")
    found, parts = result("run"), ClassificationData("x.npz", task="regression", val_fraction=0.15).parts
    assert all(f"{found[key]:.4g}" in printed for key in ("test_rmse", "test_rmse_of_mean"))
    inputs, targets, *timing = parts.test.take(torch.arange(16))
    model = Regressor.load_from_checkpoint(run)
    predicted = model(inputs, *timing).detach()
    assert found["test_rmse"] == pytest.approx(root_mean_squared_error(targets, predicted), rel=1e-3)
    assert found["test_mae"] == pytest.approx(mean_absolute_error(targets, predicted), rel=1e-3)
    assert found["test_rmse_of_mean"] == pytest.approx(
        ((targets - model.task.mean) ** 2).mean().item() ** 0.5, rel=1e-4
    )
    assert max(found["test_rmse"], found["val_rmse"]) < 0.4 * rates.std()

    assert f"test rmse {found['test_rmse']:.4g}" in wetcow("test", f"--ckpt_path={run}")
    np.savez("new.npz", x=np.load("x.npz")["x"])
    wetcow("predict", f"--ckpt_path={run}", "--data.source=new.npz", "--out=p.csv")
    table = np.genfromtxt("p.csv", delimiter=",", names=True)
    assert root_mean_squared_error(rates, table["prediction"]) < 0.3 * rates.std()
    with pytest.raises(ValueError, match="Regressor"):
        Classifier.load_from_checkpoint(run)


def test_the_targets_unit_changes_nothing_and_the_least_error_is_kept(wetcow):
    for name in "x", "thousandths":
        wetcow(
            "fit",
            *SMALL,
            f"--data.source={name}.npz",
            "--model.network=recurrent",
            "--trainer.max_steps=20",
            f"--out={name}",
        )
    assert result("thousandths")["val_rmse"] == pytest.approx(1024 * result("x")["val_rmse"], rel=1e-4)
    assert result("x")["val_rmse"] == pytest.approx(min(error for _, error in result("x")["val_curve"]))


def test_a_ts_file_with_targets_needs_no_flag(wetcow, rates):
    lines = [",".join(map(str, x)) + f":{y}" for x, y in zip(np.load("x.npz")["x"], rates, strict=True)]
    Path("x.ts").write_text(
        "@problemName x\n@univariate true\n@targetLabel true\n@data\n" + "\n".join(lines) + "\n"
    )
    wetcow("one-pass", "--data.source=x.ts", "--model.hidden_size=256", "--out=run")
    assert result("run")["test_rmse"] < 0.2 * result("run")["test_rmse_of_mean"]
