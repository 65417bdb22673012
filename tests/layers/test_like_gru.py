"""The layers take what nn.GRU takes and give what it gives."""

import itertools

import pytest
import torch
from layer_kit import assert_same, every_layer, lively, results
from torch import nn

from wetcow_torch import KuramotoLayer, LIFLayer, Mode, WetcowCell, WetcowLayer, as_complex


@every_layer
def test_shapes_are_those_of_gru(kind):
    for depth, first, both, shape in itertools.product(
        (1, 3), (False, True), (False, True), [(5, 2, 3), (5, 3)]
    ):
        arguments, x = (3, 8, depth, True, first, 0.0, both), torch.randn(shape)
        output, h_n = nn.GRU(*arguments)(x)
        assert [y.shape for y in kind(*arguments)(x, h_n)] == [output.shape, h_n.shape]


@pytest.mark.parametrize("kind", [WetcowLayer, KuramotoLayer])
def test_a_bidirectional_stack_is_its_cells_run_by_hand(kind):
    layer = lively(kind, 3, 4, 2, bidirectional=True, dtype=torch.float64)
    x, hx, dt = torch.randn(5, 2, 3).double(), torch.randn(4, 2, 4).double(), torch.rand(5, 2).double()
    sequence, finals = x, []
    for level in 0, 2:
        halves = []
        for index, order in (level, range(5)), (level + 1, range(4, -1, -1)):
            state, states = hx[index], {}
            for t in order:
                state = states[t] = layer.cells[index](sequence[t], state, dt[t])
            halves.append(torch.stack([states[t] for t in range(5)]))
            finals.append(state)
        sequence = torch.cat(halves, -1)
    assert_same(layer(x, hx, dt), [sequence, torch.stack(finals)], 1e-12)


@every_layer
def test_layouts_agree(kind):
    x, dt = torch.randn(6, 3, 2), torch.rand(6, 3)
    output, h_n = lively(kind, 2, 8, 2)(x, dt=dt)
    flipped, flipped_h = lively(kind, 2, 8, 2, batch_first=True)(x.transpose(0, 1), dt=dt.T)
    assert_same([flipped.transpose(0, 1), flipped_h], [output, h_n], 1e-6)
    assert_same(
        lively(kind, 2, 8, 2, batch_first=True)(x[:, 1], dt=dt[:, 1]), [output[:, 1], h_n[:, 1]], 1e-5
    )


@every_layer
def test_no_state_means_the_zero_state(kind):
    layer, x = lively(kind, 2, 8), torch.randn(6, 3, 2)
    assert_same(layer(x), layer(x, torch.zeros(1, 3, 8)), 0)


@every_layer
def test_dropout_acts_between_layers_in_training_only(kind):
    layer, x = lively(kind, 2, 16, 2, dropout=0.5), 3 * torch.randn(9, 4, 2)
    dropped, plain = layer(x)[1], layer.eval()(x)[1]
    assert torch.equal(dropped[0], plain[0])
    assert not torch.equal(dropped[1], plain[1])
    assert torch.equal(plain, lively(kind, 2, 16, 2)(x)[1])
    with pytest.warns(UserWarning, match="num_layers=1"):
        kind(2, 4, dropout=0.5)


@every_layer
def test_the_unit_of_time_changes_nothing(kind):
    x, dt = torch.randn(6, 3, 2), torch.rand(6, 3)
    seconds, milliseconds = lively(kind, 2, 8, dt=0.004), lively(kind, 2, 8, dt=4.0)
    assert_same(results(seconds, x, None, 0.004 * dt), results(milliseconds, x, None, 4 * dt), 1e-4)


@pytest.mark.parametrize("kind", [WetcowLayer, LIFLayer])
def test_without_bias_zero_input_leaves_the_zero_state(kind):
    assert not lively(kind, 2, 8, bias=False)(torch.zeros(5, 2))[1].any()


def test_a_loaded_network_reads_back():
    torch.manual_seed(0)
    cell = WetcowCell(1, 6, dt=0.01, dtype=torch.float64)
    mode = Mode.from_hamiltonian([-1.0, 0.0, 1.5], 7.0, 3.0, 2.0, 0.9, -0.7, 0.4)
    adjacency = torch.randn(3, 3, dtype=torch.complex128)
    given = adjacency.clone()
    cell.load_network(mode, given)
    assert torch.equal(given, adjacency)
    torch.testing.assert_close(cell.adjacency, adjacency.fill_diagonal_(0))
    for name, value in vars(mode).items():
        torch.testing.assert_close(getattr(cell.mode, name), value.expand(3))


@pytest.mark.parametrize(
    ("mode", "adjacency", "message"),
    [
        (Mode(1, 1, 2, 2, 1), None, "bounded modes only.*mode 0 has 3 and alpha = 2"),
        (Mode([1, 2], 1, 3, 0, 0), None, r"shape \(\) or \(3,\).*\(2,\)"),
        (Mode(float("nan"), 1, 3, 0, 0), None, "finite"),
        (Mode(1, 1, 3, 0, 0), torch.ones(2, 2), r"adjacency must have shape \(3, 3\)"),
        (Mode(1, 1, 3, 0, 0), torch.ones(3, 3), r"edge at \(0, 1\) that wiring leaves out"),
    ],
)
def test_a_refused_network_changes_nothing(mode, adjacency, message):
    cell = WetcowCell(1, 6, wiring=torch.ones(3, 3).tril() > 0)
    before = [parameter.clone() for parameter in cell.parameters()]
    with pytest.raises(ValueError, match=message):
        cell.load_network(mode, adjacency)
    assert_same(cell.parameters(), before, 0)


def test_as_complex_reads_real_then_imaginary():
    assert as_complex(torch.tensor([1.0, 2.0, 3.0, 4.0])).tolist() == [1 + 3j, 2 + 4j]
    with pytest.raises(ValueError, match="even number"):
        as_complex(torch.zeros(3))


@every_layer
@pytest.mark.parametrize(
    "option",
    [
        {"input_size": 0},
        {"hidden_size": 4.0},
        {"num_layers": 0},
        {"bias": "no"},
        {"dropout": 1.5},
        {"dt": 0},
        {"dt": float("inf")},
        {"solver": "rk5"},
        {"substeps": 0},
        {"adjoint": True},
        {"rtol": -1},
        {"backend": "cuda"},
        {"wiring": torch.ones(3, 3) > 0},
        {"wiring": torch.ones(2, 2)},
        {"dtype": torch.complex64},
    ],
    ids=lambda option: next(iter(option)),
)
def test_a_wrong_option_is_named(kind, option):
    with pytest.raises((TypeError, ValueError), match=next(iter(option))):
        kind(**{"input_size": 3, "hidden_size": 4, **option})


def test_options_that_clash_are_refused():
    with pytest.raises(ValueError, match="must be even, because each mode"):
        WetcowLayer(3, 5)
    with pytest.raises(ValueError, match='backend="fused" runs solver="split" only'):
        WetcowLayer(3, 4, solver="rk4", backend="fused")
    with pytest.raises(ValueError, match="jumps at its threshold"):
        LIFLayer(3, 5, solver="dopri5")
    with pytest.raises(ValueError, match="cannot be backpropagated"):
        WetcowLayer(3, 4, solver="scipy_solver")(torch.ones(2, 3))


@every_layer
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([torch.ones(5, 2, 7)], r"input_size=3, but got \(5, 2, 7\)"),
        ([torch.ones(3)], r"input must have shape .* got \(3,\)"),
        ([torch.ones(0, 2, 3)], "at least one step"),
        ([torch.ones(5, 2, 3).double()], "input has dtype torch.float64.*torch.float32"),
        ([torch.ones(5, 2, 3).long()], "input has dtype torch.int64"),
        ([torch.ones(5, 2, 3, device="meta")], "input is on meta"),
        ([torch.ones(5, 2, 3).numpy()], "input must be a tensor, but got ndarray"),
        ([torch.ones(5, 2, 3), torch.ones(2, 4)], r"hx must have shape \(1, 2, 4\).*got \(2, 4\)"),
        ([torch.ones(5, 2, 3), (torch.ones(1, 2, 4),) * 2], "nn.LSTM's pair"),
        ([torch.ones(5, 2, 3), None, torch.ones(2)], r"dt must .* \(5,\) .* \(5, 2\) .* got \(2,\)"),
        ([torch.ones(5, 2, 3), None, "1"], "dt must be a number or a tensor"),
    ],
)
def test_a_wrong_argument_is_named(kind, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        kind(3, 4)(*arguments)
