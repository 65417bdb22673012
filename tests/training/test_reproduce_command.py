import json
from pathlib import Path

import pytest

from wetcow_torch import papers


@pytest.fixture
def calls(monkeypatch):
    """The papers have tests of their own. Here each one gives a finding that agrees and one that does not."""
    made = []

    def reproduce(name, out, small):
        made.append((name, out, small))
        return [
            papers.Finding("1", "r", "0.99", "0.997", True),
            papers.Finding("4", "ω", "0.5", "0.17", False),
        ]

    monkeypatch.setattr(papers, "reproduce", reproduce)
    return made


def test_findings_are_printed_and_saved(wetcow, calls):
    said = wetcow("reproduce", "avalanches", "--small", "--out", "out")
    assert calls == [("avalanches", Path("out"), True)]
    assert "| 1      | r        | 0.99  | 0.997    | yes    |" in said
    assert "| 4      | ω        | 0.5   | 0.17     | NO     |" in said
    assert "1 of 2 values agree" in said
    assert json.loads(Path("out/findings.json").read_text())[1] == {
        "source": "avalanches",
        "figure": "4",
        "quantity": "ω",
        "paper": "0.5",
        "measured": "0.17",
        "agrees": False,
        "small": True,
    }


def test_every_paper_is_the_default(wetcow, calls):
    wetcow("reproduce")
    assert calls == [(name, Path("runs/reproduce-1"), False) for name in papers.PAPERS]
    assert "low-frequency-rhythms" in wetcow("reproduce", "rhythms", status=2)
