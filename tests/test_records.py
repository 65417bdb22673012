"""How the benchmarks keep their results."""

import argparse
import importlib
import sys
from pathlib import Path

import pytest


@pytest.fixture
def records(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    module = importlib.import_module("records")
    monkeypatch.setattr(module, "RESULTS", tmp_path)
    monkeypatch.setattr(module, "origin", lambda: {"commit": "abc", "cpu": "Z80"})
    return module


@pytest.fixture
def script(records, monkeypatch):
    def run(*args):
        monkeypatch.setattr(sys, "argv", ["speed.py", *args])
        parser = argparse.ArgumentParser()
        parser.add_argument("--turns", type=int, default=1)
        with records.saved(parser) as options:
            print(1 / options.turns)

    return run


def test_an_entry_is_measured_once_and_leaves_no_other_file(records, tmp_path):
    path = tmp_path / "runs.json"
    first = records.Record(path).get("a", lambda: {"score": 0.5})
    assert (
        first == records.Record(path).get("a", pytest.fail) == {"score": 0.5, "commit": "abc", "cpu": "Z80"}
    )
    assert list(tmp_path.iterdir()) == [path]


def test_only_a_whole_run_with_the_defaults_replaces_the_results(script, tmp_path, capsys):
    usual, other = tmp_path / "speed.md", tmp_path / "other.md"
    script()
    script("--turns=2")
    script("--turns=4", f"--out={other}")
    with pytest.raises(ZeroDivisionError):
        script("--turns=0", f"--out={usual}")
    assert capsys.readouterr().out == "1.0\n0.5\n0.25\n"
    assert usual.read_text() == "`python benchmarks/speed.py`, at commit abc, on Z80\n\n1.0\n"
    assert other.read_text() == "`python benchmarks/speed.py --turns 4`, at commit abc, on Z80\n\n0.25\n"
