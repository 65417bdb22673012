"""Every figure is drawn at small size, and each claim comes out as it is known to."""

import numpy as np
import pytest
from matplotlib.image import imread

from wetcow_torch import papers
from wetcow_torch.papers.findings import near
from wetcow_torch.papers.synchronous_spiking import cortex

MARKS = {"agreeing": "+", "fitted": "f", "assumed": "a", "differing": "-"}
# For each figure, the mark of each of its findings.
VERDICTS = {
    "synchronous-spiking": ["++", "++-+", "a", "-----ff---f", "ff"],
    "low-frequency-rhythms": ["++f", "++", "---", "-f"],
    "avalanches": ["+-", "afa-"],
    "memory-and-learning": ["", "++a-", "++a-"],
}


@pytest.mark.parametrize("name", papers.PAPERS)
def test_figures_and_verdicts(name, tmp_path):
    findings = papers.reproduce(name, tmp_path, small=True)
    for number, expected in enumerate(VERDICTS[name], 1):
        rows = [row for row in findings if row.figure == str(number)]
        assert "".join(MARKS[row.verdict] for row in rows) == expected, rows
        assert imread(tmp_path / f"{name}-{number}.png").std() > 0.05
    assert len(list(tmp_path.iterdir())) == len(VERDICTS[name])


@pytest.mark.parametrize(
    ("measured", "options", "verdict"),
    [
        (1, {"uncoupled": 0}, "agreeing"),
        (1, {"uncoupled": 1}, "assumed"),
        (1, {"caveat": "fitted"}, "fitted"),
        (0, {"caveat": "fitted"}, "differing"),
        (np.nan, {}, "differing"),
    ],
)
def test_a_value_agrees_only_if_it_passes_unaided_and_its_control_fails(measured, options, verdict):
    assert near("r", 1, measured, 0.1, **options).verdict == verdict


def test_each_node_of_the_cortex_hears_every_other_region_evenly():
    edges = cortex(np.random.default_rng(0), regions=5, size=12, inputs=14).toarray() > 0
    by_region = edges.reshape(60, 5, 12).sum(-1)
    assert (by_region[np.arange(60), np.arange(60) // 12] == 0).all()
    assert (np.sort(by_region) == [0, 3, 3, 4, 4]).all()
