import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse

from wetcow_torch import Mode, analysis, io, simulate

COUNTS = np.array([[900, 3000, 1000, 0], [200, 0, 0, 0], [0, 50, 0, 0], [0, 0, 0, 0]])
EDGES = COUNTS - np.diag(COUNTS.diagonal())


@pytest.fixture(autouse=True)
def connectome(offline_in_empty_folder):
    np.savetxt("counts.csv", COUNTS, "%d", ",")


def test_defaults_make_streamline_counts_spike_and_output_is_kept(wetcow):
    said = wetcow("simulate", "counts.csv")
    assert "4 nodes (1 isolated), 4 directed edges" in said
    assert "row i receives from column j" in said
    assert "divided by the largest row sum, 4000, and multiplied by 0.45" in said

    with np.load("runs/simulate-1/trajectory.npz", allow_pickle=False) as file:
        saved = dict(file)
    z, t = saved["z"], saved["t"]
    assert (z.shape, t[-1], saved["normalise"]) == ((3001, 4), 150, "max")
    mode = Mode.from_hamiltonian(1.5, 1, 3, 2, 1, -math.pi / 4, math.pi / 4)
    np.testing.assert_allclose(z, simulate(mode, z[0], t, EDGES * 0.45 / 4000), atol=1e-4)
    assert analysis.spikes(z, t).nodes.bincount(minlength=4).min() >= 10
    assert Path("runs/simulate-1/trajectory.png").stat().st_size > 50_000
    assert "never overwritten" in wetcow("simulate", "counts.csv", "--out", "runs/simulate-1", status=2)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--transpose"], EDGES.T * 0.45 / 3050),
        (["--normalise", "row", "--coupling", 0.2], 0.2 * EDGES / [[4000], [200], [50], [1]]),
        (["--normalise", "none", "--coupling", 1e-4], EDGES * 1e-4),
    ],
)
def test_orientation_and_normalisation(wetcow, monkeypatch, flags, expected):
    monkeypatch.setattr(Figure, "savefig", lambda *args, **kwargs: None)  # Slow, and checked above.
    sparse.save_npz("counts.npz", sparse.csr_array(COUNTS))
    wetcow("simulate", "counts.npz", "--duration", 1, "--out", "out", *flags)
    np.testing.assert_allclose(io.load_matrix("out/adjacency.npz").to_dense(), expected)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("absent.csv", "No such file"),
        ("ragged.csv", "ragged.csv, line 2: has 1 cells"),
        ("oblong.csv", "2 rows and 3 columns"),
        ("gap.csv", "nan in row 2, column 1"),
        ("counts.csv --normalise none", "Use --normalise max"),
        ("counts.csv --step 0", "--step is 0"),
        ("counts.csv --duration 1e12", "Raise --step"),
        ("counts.csv --gama 1", "unrecognized arguments"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(wetcow, args, message):
    for name, text in {"ragged": "1,2\n3\n", "oblong": "1,2,3\n4,5,6\n", "gap": "nan,1\nnan,0\n"}.items():
        Path(f"{name}.csv").write_text(text)
    assert message in wetcow("simulate", *args.split(), status=2)
    assert not Path("runs").exists()


def test_lightning_is_not_imported():
    code = "import sys, wetcow_training.commands.simulate; assert 'lightning' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], [[0, 0], [1, 0]]),
        (["--transpose"], [[0, 1], [0, 0]]),
        (["--layout", "undirected"], [[0, 1], [1, 0]]),
    ],
)
def test_an_edge_list_is_simulated_as_it_is_described(wetcow, monkeypatch, flags, expected):
    monkeypatch.setattr("wetcow_training.commands.simulate._draw", lambda *args: Figure(figsize=(1, 1)))
    Path("edges.csv").write_text("source,target,weight\n1,2,30\n")
    said = wetcow("simulate", "edges.csv", "--duration", 1, "--out", "out", *flags)
    assert "use --layout " in said and "use --first_index 0" in said
    np.testing.assert_allclose(io.load_matrix("out/adjacency.npz").to_dense(), 0.45 * np.array(expected))
    assert np.load("out/trajectory.npz")["nodes"].tolist() == ["1", "2"]
