"""Packed sequences, irregular sampling and chunks."""

import pytest
import torch
from layer_kit import assert_same, every_backend, every_layer, lively, results, smooth_layers
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence

from wetcow_torch import Mode, WetcowLayer

DOUBLE = {"dtype": torch.float64}


@every_layer
@pytest.mark.parametrize("lengths", [[5, 3, 3, 1], [2, 5, 1, 4]], ids=["sorted", "unsorted"])
@pytest.mark.parametrize("timing", ["none", "steps", "padded", "packed"])
@pytest.mark.parametrize("batch_first", [False, True])
def test_each_packed_sequence_ends_as_it_does_alone(kind, lengths, timing, batch_first):
    layer = lively(kind, 2, 6, 2, bidirectional=True, batch_first=batch_first, **DOUBLE)
    x, hx = (2 * torch.randn(6, 4, 2, **DOUBLE)).requires_grad_(), torch.randn(4, 4, 6, **DOUBLE)
    dt = {"none": torch.ones(6, 4), "steps": torch.rand(6, 1).expand(6, 4)}.get(timing, torch.rand(6, 4))

    def pack(values):
        return pack_padded_sequence(values, lengths, enforce_sorted=lengths[0] == 5)

    given = {"none": None, "steps": dt[:5, 0], "padded": dt.T if batch_first else dt, "packed": pack(dt)}
    packed, h_n = layer(pack(x), hx, given[timing])
    output, _ = pad_packed_sequence(packed)
    (gradient,) = torch.autograd.grad(h_n.sum() + output.sum(), x)
    for i, length in enumerate(lengths):
        alone = layer(x[:length, i], hx[:, i], dt[:length, i])
        assert_same([output[:length, i], h_n[:, i]], alone, 1e-10)
        assert_same(
            [gradient[:, i]], [torch.autograd.grad(alone[0].sum() + alone[1].sum(), x)[0][:, i]], 1e-9
        )


def test_dt_packed_in_another_order_is_refused():
    x, dt = (pack_padded_sequence(torch.ones(3, 2, 1), n, enforce_sorted=False) for n in ([2, 3], [3, 2]))
    with pytest.raises(ValueError, match="packed differently"):
        WetcowLayer(1, 2)(x, dt=dt)


@every_layer
@every_backend
@pytest.mark.parametrize("batch", [4, 1])
@pytest.mark.parametrize("shared", [True, False], ids=["each step", "each sample"])
def test_dt_goes_to_the_right_step_and_sample_when_all_sizes_are_equal(kind, backend, batch, shared):
    layer = lively(kind, 4, 8, backend=backend, batch_first=True, **DOUBLE)
    x, dt = torch.randn(batch, 4, 4, **DOUBLE), 2 * torch.rand((4,) if shared else (batch, 4), **DOUBLE)
    h_n = layer(x, dt=dt)[1]
    for i in range(batch):
        state = None
        for t in range(4):
            state = layer.cells[0](x[i, t], state, dt.expand(batch, 4)[i, t].item())
        assert_same([h_n[0, i]], [state], 1e-12)


@every_layer
@every_backend
def test_a_sample_that_lasts_no_time_leaves_the_state(kind, backend):
    layer, x, hx = lively(kind, 2, 8, backend=backend), torch.randn(5, 3, 2), 2 * torch.randn(1, 3, 8)
    assert torch.equal(layer(x, hx, 0)[1], hx)
    dt = torch.tensor([0.0, 1, 0, 0.5, 0])
    assert_same(layer(x, hx, dt)[1:], layer(x[dt > 0], hx, dt[dt > 0])[1:], 1e-6)


@every_layer
@pytest.mark.parametrize("bad", [-0.5, float("nan"), float("inf")])
def test_a_negative_or_non_finite_dt_is_refused(kind, bad):
    layer, dt = kind(2, 4), torch.ones(5, 3)
    dt[3, 1] = bad
    with pytest.raises(ValueError, match=rf"dt must be finite and not negative.*{bad} at index \(3, 1\)"):
        layer(torch.ones(5, 3, 2), dt=dt)
    with pytest.raises(ValueError, match="dt must be finite and not negative"):
        layer(torch.ones(5, 3, 2), dt=bad)


@every_layer
@pytest.mark.parametrize("substeps", [1, 3])
def test_chunks_equal_the_whole_run(kind, substeps):
    layer = lively(kind, 2, 8, 2, substeps=substeps, **DOUBLE)
    x, dt = (3 * torch.randn(12, 3, 2, **DOUBLE)).requires_grad_(), torch.rand(12, 3)

    def in_chunks(x, state, dt):
        outputs = []
        for piece, durations in zip(x.split([5, 1, 6]), dt.split([5, 1, 6]), strict=True):
            output, state = layer(piece, state, durations)
            outputs.append(output)
        return torch.cat(outputs), state

    assert_same(results(layer, x, None, dt, run=in_chunks), results(layer, x, None, dt), 1e-10)


@every_layer
def test_batch_mates_change_nothing(kind):
    layer, x = lively(kind, 3, 40), torch.randn(20, 37, 3)
    x[:, 5], x[3, 6] = 1e6, torch.nan
    assert torch.equal(layer(x)[0][:, 7], layer(x[:, 7])[0])


@smooth_layers
def test_idle_batch_mates_do_not_loosen_an_adaptive_solver(kind):
    layer, x = (
        lively(kind, 1, 4, bias=False, solver="dopri5", rtol=1e-5, **DOUBLE),
        torch.zeros(3, 500, 1, **DOUBLE),
    )
    x[:, 0] = 20
    with torch.no_grad():
        crowded = layer(x)[0][:, 0]
        layer.rtol = layer.atol = 1e-10
        assert_same([crowded], [layer(x[:, 0])[0]], 1e-4)


@pytest.mark.parametrize("solver", ["dopri5", "dopri8", "bosh3", "rk4"])
def test_a_pulse_of_one_sample_is_never_skipped(solver):
    layer, x = lively(WetcowLayer, 1, 2, bias=False, solver=solver, **DOUBLE), torch.zeros(40, 1, **DOUBLE)
    layer.cells[0].defaults[2] = -layer.cells[0].depth_offset.detach()  # no shift of the excitation
    layer.cells[0].load_network(Mode(0, 0, 1e-7, 0, 0))  # a plain integrator
    x[29] = 1
    with torch.no_grad():
        output, kick = layer(x)[0], layer.cells[0]._network().weight[:2, 0, 0]
    assert not output[:29].any()
    assert_same([output[29:]], [kick.expand(11, 2)], 1e-4)


@pytest.mark.parametrize(
    ("solver", "size", "message"),
    [
        ("dopri5", 1e14, r"failed at step 1.*stiffness, from large input \(up to 1e\+14.*solver=\"split\""),
        ("rk4", 1e6, "no longer finite.*raise substeps"),
        ("dopri5", float("nan"), "input holds NaN"),
    ],
)
def test_a_failing_solver_stops_with_a_cause_and_a_remedy(solver, size, message):
    x = torch.ones(6, 1)
    x[1:] = size
    with pytest.raises(RuntimeError, match=message), torch.no_grad():
        lively(WetcowLayer, 1, 4, solver=solver)(x)


@every_backend
@pytest.mark.parametrize("omega", [0.0, 5e-4, -0.7, 2.0, 3.1])
def test_a_long_sample_drives_a_linear_mode_as_the_usual_samples_in_its_place_do(backend, omega):
    layer = lively(WetcowLayer, 1, 2, dt=0.5, backend=backend, **DOUBLE)
    layer.cells[0].defaults[2] = -layer.cells[0].depth_offset.detach()  # no shift of the excitation
    layer.cells[0].load_network(Mode(0, omega / 0.5, 1e-8, 0, 0))
    x, counts = torch.randn(6, 1, **DOUBLE), torch.tensor([1, 2, 5, 1, 3, 4])
    held = layer(x.repeat_interleave(counts, 0))[0][counts.cumsum(0) - 1]
    assert_same([layer(x, dt=0.5 * counts)[0]], [held], 1e-5)


@smooth_layers
@every_backend
def test_the_state_does_not_jump_as_a_sample_outlasts_the_usual_dt(kind, backend):
    layer, x = lively(kind, 2, 16, backend=backend, **DOUBLE), torch.randn(4, 3, 2, **DOUBLE)
    for dt in (1 - 1e-9, 1.0, 1 + 1e-9):
        assert_same(layer(x, dt=dt), layer(x), 1e-6)


@every_layer
@pytest.mark.parametrize("options", [{}, {"backend": "reference"}, {"substeps": 2}], ids=str)
@pytest.mark.parametrize("filler", [torch.nan, torch.inf, 1e30])
def test_padding_reaches_neither_the_state_nor_any_gradient(kind, options, filler):
    layer = lively(kind, 2, 8, 2, bidirectional=True, **options)
    x, dt = torch.randn(6, 3, 2), torch.rand(6, 3) + 0.5
    dt[0, 0] = dt[3, 1] = dt[4:, 2] = 0
    padded = x.masked_fill(dt[..., None] == 0, filler)
    found, expected = (
        results(layer, each.requires_grad_(), None, dt.requires_grad_()) for each in (padded, x)
    )
    assert_same(found, expected, 0)
    assert not found[2][dt == 0].any()
    state = layer.cells[0](x[1])
    torch.testing.assert_close(layer.cells[0](torch.full((3, 2), filler), state, 0), state)
