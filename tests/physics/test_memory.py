"""An imprinted network replays the stored rhythm."""

import dataclasses
import math

import numpy as np
import pytest
import scipy.sparse
import torch

from wetcow_torch import Mode, analysis, memory, simulate, theory, wiring


def standard(gamma, omega=1, alpha=3):
    return dataclasses.replace(Mode.standard(gamma, omega), alpha=alpha)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("gamma", "frequency"), [(1.5, 0.730474), (1.98, 0.159604)])
def test_ten_unlike_modes_lock_to_the_stored_rhythm(seed, gamma, frequency):
    rng, t = np.random.default_rng(seed), np.linspace(0, 400, 8001)
    mode = standard(0.25, rng.uniform(0, 2, 10))
    r = rng.uniform(0, 0.2, (10, 10)) * np.exp(1j * rng.uniform(-math.pi / 2, math.pi / 2, (10, 10)))
    z = simulate(
        mode, 0.1 * np.exp(2j * math.pi * rng.random(10)), t, memory.imprint(standard(gamma), mode, r)
    )
    assert analysis.order_parameter(z[4000:]).min() > 0.999
    assert analysis.mean_frequency(z[4000:], t[4000:]).tolist() == pytest.approx([frequency] * 10, rel=1e-3)


def test_absent_edges_stay_absent_and_sparse_equals_dense():
    mask, mode = wiring.ring(8), standard(0, np.linspace(0.5, 1.5, 8), np.linspace(3, 3.2, 8) + 0.1)
    given = 0.1 * mask.double().numpy() + np.eye(8)
    dense = memory.imprint(standard(1.5), mode, given)
    assert torch.equal(dense != 0, mask)
    assert given.trace() == 8
    torch.testing.assert_close(
        memory.imprint(standard(1.5), mode, scipy.sparse.csr_array(given)).to_dense(), dense
    )
    estimates = theory.firing_frequency(theory.effective_mode(mode, dense))
    assert estimates.tolist() == pytest.approx([math.sqrt(1 - 0.75**2)] * 8)


def test_what_cannot_work_is_named():
    r = np.ones((4, 4))
    with pytest.warns(RuntimeWarning, match="Node 3 is at least as excited"):
        memory.imprint(standard(1), standard([0, 0, 0, 1.5]), r)
    with pytest.raises(ValueError, match="one target"):
        memory.imprint(standard([1, 2]), standard(0), r)
    r[2] = [0, 0, 5, 0]
    with pytest.raises(ValueError, match="Node 2 has no input"):
        memory.imprint(standard(1), standard(0), r)
