import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse

from wetcow_torch import Mode, analysis, io, simulate

COUNTS = np.array([[900, 3000, 1000, 0], [200, 0, 0, 0], [0, 50, 0, 0], [0, 0, 0, 0]])
EDGES = COUNTS - np.diag(COUNTS.diagonal())
LENGTHS = 10.0 * np.arange(16).reshape(4, 4)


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
    mode = Mode.standard(1.5)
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
        ("counts.csv --noise -1", "--noise is -1"),
        ("counts.csv --speed 3", "Give --lengths"),
        ("counts.csv --lengths counts.csv", "the connectome's own file"),
        ("counts.csv --lengths oblong.csv", "the connectome's shape, (4, 4)"),
        ("counts.csv --lengths negative.npy", "-10.0 in row 1, column 2"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(wetcow, args, message):
    for name, text in {"ragged": "1,2\n3\n", "oblong": "1,2,3\n4,5,6\n", "gap": "nan,1\nnan,0\n"}.items():
        Path(f"{name}.csv").write_text(text)
    np.save("negative.npy", -LENGTHS)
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


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr("wetcow_training.commands.simulate._draw", lambda *args: Figure(figsize=(1, 1)))


def test_noise_has_its_closed_form_power_and_a_seed_repeats_it(wetcow, no_picture):
    flags = ["--coupling", 0, "--gamma", -2, "--noise", 1e-3, "--duration", 1000, "--step", 0.5]
    runs = []
    for number, seed in enumerate((1, 1, 2), 1):
        wetcow("simulate", "counts.csv", *flags, "--seed", seed)
        runs.append(np.load(f"runs/simulate-{number}/trajectory.npz")["z"][20:])
    assert np.mean(abs(runs[0]) ** 2) == pytest.approx(1e-6 / 2, rel=0.05)
    assert (runs[0] == runs[1]).all() and abs(runs[0] - runs[2]).mean() > 1e-4


@pytest.mark.parametrize(
    ("args", "transposed", "per_mm"),
    [
        ("counts.csv --lengths lengths.npy", False, 1 / 100),
        ("counts.csv --lengths lengths.npy --transpose --speed 4 --time_unit 5", True, 1 / 20),
        ("brain.zip --speed 2", False, 1 / 20),
        ("brain.zip", False, 0),
        ("both.npz --key w --lengths both.npz --lengths_key mm", False, 1 / 100),
    ],
)
def test_lengths_become_delays_in_model_time(wetcow, no_picture, args, transposed, per_mm):
    np.save("lengths.npy", LENGTHS)
    np.savez("both.npz", w=COUNTS, mm=LENGTHS)
    with zipfile.ZipFile("brain.zip", "w") as archive:
        for name, matrix in (("weights.txt", COUNTS), ("tract_lengths.txt", LENGTHS)):
            with archive.open(name, "w") as member:
                np.savetxt(member, matrix)
    said = wetcow("simulate", *args.split(), "--duration", 10, "--out", "out")
    assert ("One unit is" in said) == bool(per_mm)
    saved = np.load("out/trajectory.npz")
    edges, lengths = (EDGES.T, LENGTHS.T) if transposed else (EDGES, LENGTHS)
    delays = {"delays": lengths * per_mm, "max_step": 0.01} if per_mm else {}
    expected = simulate(
        Mode.standard(1.5), saved["z"][0], saved["t"], 0.45 * edges / edges.sum(1).max(), **delays
    )
    np.testing.assert_allclose(saved["z"], expected, atol=0.01)


def test_an_edge_lists_lengths_are_another_of_its_columns(wetcow, no_picture):
    Path("edges.csv").write_text("source,target,weight,mm\na,b,30,50\nb,c,10,120\n")
    said = wetcow("simulate", "edges.csv", "--lengths", "edges.csv", "--lengths_key", "mm", "--duration", 1)
    assert "50 to 120 mm at 10 m/s take up to 12 ms, or 1.2 units of model time" in said
