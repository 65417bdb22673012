import json
from pathlib import Path

import pytest

from wetcow_torch import papers


@pytest.fixture
def calls(monkeypatch):
    """The papers have tests of their own. Here each one gives the same three findings."""
    made = []

    def reproduce(name, out, small):
        made.append((name, small))
        (out / f"{name}-1.png").write_text("a figure")
        return [
            papers.Finding("1", "r", "0.99", "0.997", True),
            papers.Finding("4", "ω", "0.5", "0.17", False),
            papers.Finding("5", "peak", "400", "345", True, "fitted", "94"),
        ]

    monkeypatch.setattr(papers, "reproduce", reproduce)
    return made


def test_findings_are_printed_and_saved(wetcow, calls):
    said = wetcow("reproduce", "avalanches", "--small", "--out", "out")
    assert calls == [("avalanches", True)]
    assert Path("out/avalanches-1.png").read_text() == "a figure"
    assert "| 1      | r        | 0.99  | 0.997    |           | agreeing  |" in said
    assert "| 4      | ω        | 0.5   | 0.17     |           | differing |" in said
    assert "| 5      | peak     | 400   | 345      | 94        | fitted    |" in said
    assert "fitted: passes with a value or a reading that was chosen for it" in said
    assert "values agree" not in said
    assert json.loads(Path("out/findings.json").read_text())[1] == {
        "source": "avalanches",
        "figure": "4",
        "quantity": "ω",
        "paper": "0.5",
        "measured": "0.17",
        "agrees": False,
        "uncoupled": "",
        "verdict": "differing",
        "small": True,
    }


def test_every_paper_is_the_default(wetcow, calls):
    wetcow("reproduce")
    assert calls == [(name, False) for name in papers.PAPERS]
    assert len(list(Path("runs/reproduce-1").glob("*.png"))) == len(papers.PAPERS)
    assert "low-frequency-rhythms" in wetcow("reproduce", "rhythms", status=2)
