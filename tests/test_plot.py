import subprocess
import sys

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from scipy import sparse

from wetcow_torch import plot

T = torch.linspace(0, 200, 2001, dtype=torch.float64)
AMPLITUDES = torch.tensor([1.0, 2.0, 3.0], dtype=torch.float64)
Z = AMPLITUDES * torch.exp(1.5j * T[:, None])


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize(("part", "values"), [("amplitude", Z.abs()), ("phase", Z.angle()), ("real", Z.real)])
def test_traces_draw_each_node(ax, part, values):
    assert plot.traces(Z.clone().requires_grad_(), T, ax, part=part) is ax
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], values.T, atol=1e-12)
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), T)


@pytest.mark.parametrize(
    ("draw", "values"), [(plot.amplitude_raster, Z.abs()), (plot.phase_raster, Z.angle())]
)
@pytest.mark.parametrize("t", [T, T**2], ids=["even", "uneven"])
def test_rasters_put_time_across_and_nodes_down(ax, draw, values, t):
    assert draw(Z, t, ax) is ax
    np.testing.assert_allclose([*ax.images, *ax.collections][0].get_array(), values.T, atol=1e-12)
    assert ax.get_xlim() == pytest.approx((0, t[-1].item()), abs=0.06)
    assert ax.get_ylim() == (2.5, -0.5)


@pytest.mark.parametrize(
    "form", [np.array, torch.tensor, lambda m: torch.tensor(m).to_sparse(), sparse.csr_array]
)
def test_adjacency_keeps_orientation_and_blanks_absent_edges(form):
    matrix = form(np.array([[0, 2j], [-3, 0]]))
    weight = plot.adjacency(matrix, Figure().subplots()).images[0].get_array()
    phase = plot.adjacency(matrix, Figure().subplots(), part="phase").images[0].get_array()
    assert weight.tolist() == [[None, 2], [3, None]]
    assert phase.tolist() == [[None, np.pi / 2], [np.pi, None]]


def test_a_network_too_large_to_be_dense_is_drawn_in_blocks(ax):
    image = plot.adjacency(sparse.eye(512_000), ax).images[0].get_array()
    np.testing.assert_allclose(image.filled(0), np.eye(512) / 1000)


@pytest.mark.parametrize("z", [Z, Z.conj(), Z.real])
def test_spectrum_peaks_at_the_angular_frequency_and_holds_the_variance(ax, z):
    omega, power = plot.spectrum(z, T, ax).lines[0].get_data()
    assert omega[power.argmax()] == pytest.approx(1.5, abs=0.02)
    assert power.sum() * omega[0] == pytest.approx(z.var(0).mean().item(), rel=0.01)


def test_bad_input_is_named(ax):
    with pytest.raises(ValueError, match=r"got z \(3, 2001\) and t \(2001,\). Put time first"):
        plot.traces(Z.T, T, ax)
    with pytest.raises(ValueError, match="evenly spaced times, but got steps from"):
        plot.spectrum(Z, T**2, ax)
    with pytest.raises(ValueError, match=r"\(nodes, nodes\), but got \(2, 3\)"):
        plot.adjacency(np.ones((2, 3)), ax)


def test_matplotlib_is_imported_only_on_use():
    code = (
        "import sys, wetcow_torch; assert 'matplotlib' not in sys.modules; "
        "import matplotlib; matplotlib.use('agg'); "
        "assert wetcow_torch.plot.traces([3j, -4], [0, 1]).lines[0].get_ydata().tolist() == [3, 4]"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
