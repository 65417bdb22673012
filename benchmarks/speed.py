"""Time forward plus backward beside nn.LSTM and nn.GRU, and beside layers that loop in Python."""

import argparse
from collections.abc import Callable

import torch
from timing import SHAPES, print_hardware, print_table, side_by_side, training_step
from torch import Tensor, nn

from wetcow_torch import KuramotoLayer, LIFLayer, WetcowLayer

Shape = tuple[int, int, int, int]
OURS = "`WetcowLayer(inputs, 2 * modes)`"


class RLeaky(nn.Module):
    """snntorch's recurrent LIF neurons, in the loop that its users write."""

    def __init__(self, inputs: int, hidden: int) -> None:
        import snntorch

        super().__init__()
        self.linear = nn.Linear(inputs, hidden)
        self.neurons = snntorch.RLeaky(beta=0.9, linear_features=hidden, learn_beta=True)

    def forward(self, input: Tensor) -> tuple[Tensor, Tensor]:
        spikes, potential = self.neurons.reset_mem()
        outputs = []
        for current in self.linear(input):
            spikes, potential = self.neurons(current, spikes, potential)
            outputs.append(spikes)
        return torch.stack(outputs), potential


def with_parameters(kind: type[nn.Module], inputs: int, like: nn.Module) -> nn.Module:
    def count(layer: nn.Module) -> int:
        return sum(parameter.numel() for parameter in layer.parameters())

    width = min(range(1, 256), key=lambda n: abs(count(kind(inputs, n, device="meta")) - count(like)))
    return kind(inputs, width)


def bare_products(batch: int, steps: int, inputs: int, modes: int) -> Callable[[], None]:
    """The layer's matrix work as real products in torch's BLAS, and nothing else."""
    matrix, weight = torch.randn(2 * modes, 2 * modes), torch.randn(inputs, 3 * modes)
    samples, states = torch.randn(steps * batch, inputs), torch.randn(steps * batch, 2 * modes)
    projected, drive = torch.randn(steps * batch, 3 * modes), torch.empty(batch, 2 * modes)

    def run() -> None:
        torch.mm(samples, weight, out=projected)
        for operand in (matrix, matrix.T):
            for state in states.split(batch):
                torch.mm(state, operand, out=drive)
        torch.mm(states.T, states)
        torch.mm(samples.T, projected)

    return run


def peers(shape: Shape, wetcow: nn.Module) -> dict[str, nn.Module]:
    _, _, inputs, modes = shape
    return {f"`nn.{kind.__name__}(inputs, modes)`": kind(inputs, modes) for kind in (nn.LSTM, nn.GRU)}


def other_sizes(shape: Shape, wetcow: nn.Module) -> dict[str, nn.Module]:
    _, _, inputs, modes = shape
    layers: dict[str, nn.Module] = {}
    for kind in (nn.LSTM, nn.GRU):
        layers[f"`nn.{kind.__name__}`, equal `hidden_size`"] = kind(inputs, 2 * modes)
        layers[f"`nn.{kind.__name__}`, equal parameters"] = with_parameters(kind, inputs, wetcow)
    for baseline in (KuramotoLayer, LIFLayer):
        layers[f"`{baseline.__name__}(inputs, 2 * modes)`"] = baseline(inputs, 2 * modes)
    return layers


def python_loops(shape: Shape, wetcow: nn.Module) -> dict[str, nn.Module]:
    from ncps.torch import CfC

    _, _, inputs, modes = shape
    return {
        '`WetcowLayer`, `backend="reference"`': WetcowLayer(inputs, 2 * modes, backend="reference"),
        "`WetcowLayer`, torchdiffeq's `rk4`": WetcowLayer(inputs, 2 * modes, solver="rk4"),
        "snntorch `RLeaky`, `2 * modes` neurons": RLeaky(inputs, 2 * modes),
        "ncps `CfC(inputs, modes)`": CfC(inputs, modes, batch_first=False),
    }


def measure(shape: Shape, group: Callable[..., dict[str, nn.Module]], seconds: float) -> dict[str, float]:
    batch, steps, inputs, modes = shape
    torch.manual_seed(0)
    input, wetcow = torch.randn(steps, batch, inputs), WetcowLayer(inputs, 2 * modes, backend="fused")
    layers = {OURS: wetcow, **group(shape, wetcow)}
    for layer in layers.values():
        training_step(layer, input[:28])()
    jobs = {name: training_step(layer, input) for name, layer in layers.items()}
    if group is peers:
        jobs["the bare matrix products"] = bare_products(*shape)
    return side_by_side(jobs, seconds)


def main() -> None:
    groups = {"peers": peers, "sizes": other_sizes, "loops": python_loops}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=groups, help="print one table; loops needs the benchmarks extra")
    parser.add_argument("--seconds", type=float, default=5.0, help="the least time for each column")
    args = parser.parse_args()
    print_hardware()
    for group in [groups[args.only]] if args.only else groups.values():
        columns = [measure(shape, group, args.seconds) for shape in SHAPES]
        print_table(
            ["ms (× `WetcowLayer`)", *SHAPES],
            ([name, *(f"{t[name]:,.1f} ({t[name] / t[OURS]:.2f})" for t in columns)] for name in columns[0]),
        )


if __name__ == "__main__":
    main()
