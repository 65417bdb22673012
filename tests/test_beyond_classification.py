"""The forecasting and mortality benchmarks, on tiny made-up data."""

import importlib
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

QUICK = ["--epochs=1", "--seeds=2", "--rates=0.01", "--out=out.json"]


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module


@pytest.fixture
def run(monkeypatch):
    def rows(script, *args):
        monkeypatch.setattr(sys, "argv", ["script", *QUICK, *map(str, args)])
        script.main()
        result = json.loads(Path("out.json").read_text(encoding="utf-8"))
        assert str(Path.cwd()) not in result["command"]
        return {row["model"]: row for row in result["rows"]}

    return rows


@pytest.fixture
def forecast(load, monkeypatch):
    script = load("forecast_etth1")
    monkeypatch.setattr(script, "ENDS", (500, 620, 740))
    return script


@pytest.fixture
def mortality(load, monkeypatch):
    script = load("mortality_physionet")
    monkeypatch.setattr(script, "WIDTH", 16)
    return script


def write_hours(values):
    Path("hours.csv").write_text("date,a\n" + "".join(f"2016-07-01 00:00:00,{x}\n" for x in values))
    return Path("hours.csv").resolve()


def write_stays(name, seed):
    """Forty stays, of which those who die have the higher heart rate."""
    rng = np.random.default_rng(seed)
    counts, death = rng.integers(4, 9, 40), np.arange(40) % 2
    variable = np.concatenate([[0, 1, 2, *rng.integers(2, 4, count - 3)] for count in counts])
    value = np.where(variable == 2, 60 + 40 * death.repeat(counts), 0) + rng.integers(1, 3, len(variable))
    np.savez(
        name,
        names=["RecordID", "ICUType", "HR", "pH"],
        offsets=[0, *counts.cumsum()],
        minute=np.concatenate([np.sort(rng.integers(2881, size=count)) for count in counts]),
        variable=variable,
        value=value.astype("float32"),
        death=death,
    )
    return Path(name).resolve()


def test_forecasts_and_their_choices_ignore_the_test_hours(forecast, run):
    values = np.sin(np.arange(740) * np.pi / 12)
    scored = run(forecast, write_hours(values))
    assert scored["ridge"]["test"][0] < 0.01
    assert len(scored["WETCOW"]["test"]) == len(scored["GRU"]["test"]) == 2
    assert scored["GRU"]["parameters"] == pytest.approx(scored["WETCOW"]["parameters"], rel=0.02)
    values[620:] = 100
    for name, row in run(forecast, write_hours(values), "--no-test").items():
        assert "test" not in row
        assert row["validation"] == scored[name]["validation"]


def test_too_few_hours_are_named(forecast, run, capsys):
    with pytest.raises(SystemExit):
        run(forecast, write_hours(range(10)))
    assert "740 or more rows" in capsys.readouterr().err


def test_mortality_with_and_without_set_b_and_ncps(mortality, run, monkeypatch):
    scored = run(mortality, write_stays("a.npz", 0), write_stays("b.npz", 1))
    assert list(scored) == ["WETCOW", "WETCOW with mixing", "GRU", "CfC", "logistic"]
    assert scored["logistic"]["test"][0] > 0.9
    monkeypatch.setitem(sys.modules, "ncps", None)
    rows = run(mortality, "a.npz", "absent.npz", "--no-test")
    assert "skipped" in rows.pop("CfC")
    for name, row in rows.items():
        assert "test" not in row
        assert row["validation"] == scored[name]["validation"]


@pytest.mark.parametrize("kind", ["WETCOW", "GRU", "CfC"])
def test_a_stay_does_not_depend_on_its_padding(mortality, kind):
    if kind == "CfC":
        pytest.importorskip("ncps")
    records = mortality.read_records(write_stays("a.npz", 0))
    assert {name for record in records for name in record.name} == {"ICUType1", "ICUType2", "HR", "pH"}
    stays = mortality.featurise(records[:6], records)
    model = mortality.Network(kind, stays[0].x.shape[1], 4).eval()
    alone = torch.cat([mortality.logits(model, [stay]) for stay in stays])
    torch.testing.assert_close(mortality.logits(model, stays), alone)
