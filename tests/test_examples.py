import runpy
from pathlib import Path

import matplotlib
import pytest
import torch
from matplotlib import pyplot

from wetcow_torch import analysis

SCRIPTS = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


def check_fit_network(result):
    torch.testing.assert_close(result["gamma"], result["true_gamma"], atol=0.02, rtol=0)
    torch.testing.assert_close(result["adjacency"], result["true_adjacency"], atol=0.01, rtol=0)
    assert pyplot.imread("fit_network.png").std() > 0.1


def check_learnt_network(result):
    target = result["target"]
    assert (result["readout"][: len(target)] - target).square().mean() < 0.05 * target.square().mean()
    assert result["gap"] < 0.1
    frequencies = analysis.mean_frequency(result["z"], result["times"])
    assert abs(frequencies[result["z"].abs().mean(0).argmax()]) == pytest.approx(result["OMEGA"], rel=0.1)
    assert pyplot.imread("learnt_network.png").std() > 0.1


def check_replace_gru(result):
    assert min(result["accuracies"].values()) > 0.9


def check_forecast_irregular(result):
    errors = result["errors"]
    assert errors["with dt"] < 0.8 * errors["without dt"] < 0.8 * errors["the last value"]
    assert pyplot.imread("forecast_irregular.png").std() > 0.05


def check_streaming(result):
    whole = result["head"](result["layer"](result["signal"])[0])
    torch.testing.assert_close(result["streamed"], whole, atol=1e-4, rtol=1e-4)
    assert result["accuracy"] > 0.8


def check_own_lightning_module(result):
    assert result["error"] < 0.1
    torch.testing.assert_close(result["restored"].state_dict(), result["trainer"].model.state_dict())


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_example_runs_and_gets_its_result(script, tmp_path, monkeypatch):
    """Each script needs a `check_NAME` above, which is given the script's variables."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    try:
        globals()[f"check_{script.stem}"](runpy.run_path(str(script), run_name="__main__"))
    finally:
        pyplot.close("all")
