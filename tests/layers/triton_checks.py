"""Run by test_cuda in a process of its own, since Triton reads TRITON_INTERPRET when it is imported."""

import itertools
import sys

import torch
from layer_kit import assert_same, lively, results

from wetcow_torch import WetcowLayer
from wetcow_torch.solvers import fused, reference
from wetcow_torch.solvers.cuda import check, layout, resident, scan, stepwise
from wetcow_torch.solvers.kinds import PLAIN_RULES, RULES
from wetcow_torch.solvers.rules import Network

fused._kernels = lambda device: scan  # for tensors on the CPU too


def problem(kind, batch, steps, units, shared_h=False):
    """The arguments of a scan. None is contiguous, and none is aligned."""
    torch.manual_seed(0)
    rule = RULES[kind]

    def draw(*shape, low=-1.0, high=1.0):
        values = torch.empty(1 + torch.Size(shape).numel()).uniform_(low, high)[1:]
        return values.view(shape[::-1]).permute(*reversed(range(len(shape))))

    constants = draw(rule.constants, units, low=0.1, high=0.3)
    constants[2:3] += 0.5
    weight, bias = draw(rule.input_planes, units, 3), draw(rule.input_planes, units)
    network = Network(weight, bias, draw(rule.planes, units, units, low=-0.1, high=0.1), constants)
    h = draw(steps, 1 if shared_h else batch, low=0.1, high=1.5)
    return kind, draw(steps, batch, 3), h, draw(batch, rule.planes * units, low=-2, high=2), network


def by_kernels(kind, input, h, state, network, d_states, d_last, optional):
    """The states and the gradients, of the input and ``h`` too if ``optional``. Outputs start as NaN."""
    states, drives = torch.full((2, len(input), *state.shape), torch.nan)
    scan.forward(kind, input, h, state, network, states, drives)
    d_input = torch.full((len(input) * optional, *input.shape[1:]), torch.nan)
    d_h, d_state = torch.full(d_input.shape[:2], torch.nan), d_last.clone()
    d_network = scan.backward(kind, input, h, state, network, states, drives, d_states, d_state, d_input, d_h)
    return [states, d_state, *d_network] + ([d_input, d_h.sum_to_size(h.shape)] if optional else [])


def agree(kind, batch, steps, units, optional=True):
    _, input, h, state, network = given = problem(kind, batch, steps, units, shared_h=not optional)
    d_last = torch.randn(state.shape)
    d_states = torch.randn(*state.shape, steps * optional).permute(2, 0, 1)
    found = by_kernels(*given, d_states, d_last, optional)
    if not optional:
        states, untouched = torch.zeros(2, *found[0].shape)
        scan.forward(*given, states, untouched[:0])
        assert torch.equal(states, found[0]) and not untouched.any()

    leaves = [tensor.requires_grad_() for tensor in (state, *network, input, h)]
    states, last = reference.unrolled(*given)
    loss = (last * d_last).sum() + ((states * d_states).sum() if optional else 0)
    assert_same(found, [states, *torch.autograd.grad(loss, leaves if optional else leaves[:-2])], 1e-4)


def interpret():
    """Both layouts equal the reference, in one chunk and in several, with and without what is optional."""
    scan._SCRATCH_BYTES, scan._FEWEST_STEPS = 0, 2
    assert [layout.for_units(units).kernels for units in (128, 129)] == [resident, stepwise]
    for kind, units in zip(PLAIN_RULES, itertools.cycle((70, 33, 128, 1, 5))):
        agree(kind, 2, 3, units)
    agree("wetcow", 1, 1, 2, optional=False)
    agree("lif", 2, 5, 9, optional=False)
    assert check.works(*problem("lif", 1, 1, 4))
    x = torch.randn(2, 3, 2, requires_grad=True)
    layers = (lively(WetcowLayer, 2, 6, batch_first=True, backend=name) for name in ("fused", "reference"))
    assert_same(*(results(layer, x) for layer in layers), 1e-4)

    layout.WHOLE_SEQUENCE_UNITS = 0  # the interpreter is slow, so take this layout at few units
    layout.for_units.cache_clear()
    agree("wetcow", 17, 3, 35)
    agree("lif", 3, 3, 34)
    agree("kuramoto_held", 2, 2, 3, optional=False)


def compile_cubins():
    """The kernels build for A100 and H100, and no call needs a binary that the check did not run."""
    import cuda_occupancy

    for capability, kind, units in (80, "wetcow", 128), (90, "kuramoto", 20), (90, "lif", 130):
        with cuda_occupancy.compiling_for(capability) as launches:
            assert not check.works(*problem(kind, 1, 1, units))  # nothing ran, and the check sees that
            checked = {launch.binary for launch in launches}
            assert len(checked) == 2
            for batch, steps, optional in (1, 1, True), (16, 32, False), (7, 3, True):
                given = problem(kind, batch, steps, units, shared_h=not optional)
                state = given[3].contiguous()
                launches.clear()
                by_kernels(*given, torch.ones(()).expand(steps * optional, *state.shape), state, optional)
                scan.forward(*given, torch.empty(steps, *state.shape), torch.empty(0, *state.shape))
                assert {launch.binary for launch in launches} == checked
        for binary in checked:
            assert binary.asm["cubin"].startswith(b"\x7fELF")
            assert "tf32" not in binary.asm["ptx"]
            assert binary.metadata.shared <= 48 * 1024
            if units == 128:
                assert cuda_occupancy.resources(binary)[1] == 0
                opcodes = cuda_occupancy.one_step(binary)
                assert opcodes.count("FFMA") + opcodes.count("FMUL") >= 4 * 128 * 128 / 256  # for each thread
                assert opcodes.count("LDG") < 32  # the coupling alone would take 32 loads of four numbers

    with cuda_occupancy.compiling_for(80) as launches:
        for run in cuda_occupancy.passes("wetcow", 64, 400, 1, 128).values():
            assert 1e6 < cuda_occupancy.allocations(run)[0] < 10e6  # the states alone take 26 MB
    assert {launch.blocks for launch in launches} == {64}


globals()[sys.argv[1]]()
