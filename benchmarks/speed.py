"""Time forward plus backward beside nn.LSTM, nn.GRU and other packages' layers, and the cost of one sample.

Shapes are (batch, steps, inputs, modes). A ratio above 1 means that WETCOW is faster.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import NamedTuple

import latency
import other_layers
import torch
from timing import count_parameters, figure, print_table, run_tables, side_by_side, training_step
from torch import nn

from wetcow_torch import KuramotoLayer, LIFLayer, WetcowLayer

Shape = tuple[int, int, int, int]
SHAPES = [
    (16, 30, 6, 32), (16, 64, 64, 48), (128, 28, 28, 128), (64, 784, 1, 128),
    (13, 37, 5, 27), (50, 101, 19, 75),  # No vector width divides these.
]  # fmt: skip
OURS, PRODUCTS = "`WetcowLayer(inputs, 2 * modes)`", "the bare matrix products"


class Row(NamedTuple):
    build: Callable[[int, int], nn.Module]  # from inputs and a width
    per_mode: int | None = None  # the width for each mode; None matches our parameter count
    package: str | None = None  # what to install, for a layer that is skipped if it fails
    slow: bool = False  # on a CPU, it warms up on a few steps and not on all


def at_equal_parameters(build: Callable[[int, int], nn.Module], inputs: int, target: int) -> int:
    """The width whose parameter count is nearest."""

    @cache
    def count(width: int) -> int:
        return count_parameters(build(inputs, width))

    limit = 4
    while count(limit) < target:
        limit *= 2
    above = bisect_left(range(limit), target, lo=3, key=count)
    return min(above - 1, above, key=lambda width: abs(count(width) - target))


def bare_products(shape: Shape, device: torch.device) -> Callable[[], None]:
    """The layer's matrix work as real products in torch's BLAS, and nothing else."""
    (batch, steps, inputs, modes), draw = shape, partial(torch.randn, device=device)
    matrix, weight = draw(2 * modes, 2 * modes), draw(inputs, 3 * modes)
    samples, states = draw(steps * batch, inputs), draw(steps * batch, 2 * modes)
    projected, drive = draw(steps * batch, 3 * modes), draw(batch, 2 * modes)

    def run() -> None:
        torch.mm(samples, weight, out=projected)
        for operand in (matrix, matrix.T):
            for state in states.split(batch):
                torch.mm(state, operand, out=drive)
        torch.mm(states.T, states)
        torch.mm(samples.T, projected)

    return run


class Column:
    """The layers of a table at one shape: their times and sizes, or why they have none."""

    def __init__(self, shape: Shape, device: torch.device, mixing: bool = False) -> None:
        batch, steps, self._inputs, self._modes = shape
        torch.manual_seed(0)
        self._input = torch.randn(steps, batch, self._inputs).to(device)
        wetcow = WetcowLayer(self._inputs, 2 * self._modes, backend="fused", mixing=mixing).to(device)
        self._parameters = count_parameters(wetcow)
        self.jobs = {OURS: training_step(wetcow, self._input)}
        self.sizes = {OURS: f"{self._parameters:,} ({2 * self._modes})"}
        self.skipped: dict[str, str] = {}
        self._warm: list[str] = []
        self._times: dict[str, float] = {}

    def add(self, name: str, row: Row) -> None:
        def prepare() -> None:
            if row.per_mode:
                width = row.per_mode * self._modes
            else:
                width = at_equal_parameters(row.build, self._inputs, self._parameters)
            layer = row.build(self._inputs, width).to(self._input.device)
            self.sizes[name] = f"{count_parameters(layer):,} ({width})"
            if row.slow and self._input.is_cpu:
                training_step(layer, self._input[:8])()
                self._warm.append(name)
            self.jobs[name] = partial(attempt, training_step(layer, self._input))

        def attempt(job: Callable[[], None]) -> None:
            try:
                job()
            except Exception as error:  # Another package can raise anything.
                if row.package is None:
                    raise
                self.skipped.setdefault(name, _reason(error, row.package))

        attempt(prepare)

    def measure(self, seconds: float) -> None:
        self._times = side_by_side(self.jobs, seconds, self._input.device, self._warm)
        self.jobs.clear()  # The layers and their gradients go with them.

    def time(self, name: str) -> str:
        if name in self.skipped:
            return "skipped"
        return f"{figure(self._times[name])} ({self._times[name] / self._times[OURS]:.2f})"


def _reason(error: Exception, package: str) -> str:
    text = f"{type(error).__name__}: {' '.join(str(error).split())[:160]}".replace("|", "/")
    return f"{text}; `pip install {package}`" if isinstance(error, ModuleNotFoundError) else text


def table(
    title: str, rows: Mapping[str, Row], device: torch.device, seconds: float, products: bool = False
) -> None:
    columns = [Column(shape, device) for shape in SHAPES]
    for shape, column in zip(SHAPES, columns, strict=True):
        for name, row in rows.items():
            column.add(name, row)
        if products:
            column.jobs[PRODUCTS] = bare_products(shape, device)
        column.measure(seconds)

    def label(name: str) -> str:
        reasons = [column.skipped[name] for column in columns if name in column.skipped]
        return f"{name} (skipped: {reasons[0]})" if reasons else name

    print(f"{title}\n")
    print_table(
        ["ms (× `WetcowLayer`)", *SHAPES],
        ([label(name), *(c.time(name) for c in columns)] for name in [OURS, *rows, *[PRODUCTS] * products]),
    )
    if all(row.per_mode is None for row in rows.values()):
        print_table(
            ["parameters (width)", *SHAPES],
            ([name, *(c.sizes.get(name, "skipped") for c in columns)] for name in [OURS, *rows]),
        )


PARAMETERS = {"`nn.LSTM`, equal parameters": Row(nn.LSTM), "`nn.GRU`, equal parameters": Row(nn.GRU)}
PEERS = {"`nn.LSTM(inputs, modes)`": Row(nn.LSTM, 1), "`nn.GRU(inputs, modes)`": Row(nn.GRU, 1)}
SIZES = {
    "`nn.LSTM`, equal `hidden_size`": Row(nn.LSTM, 2),
    "`nn.GRU`, equal `hidden_size`": Row(nn.GRU, 2),
    "`KuramotoLayer(inputs, 2 * modes)`": Row(KuramotoLayer, 2),
    "`LIFLayer(inputs, 2 * modes)`": Row(LIFLayer, 2),
}
PACKAGES = {
    "s5-pytorch `S5`": Row(other_layers.s5, package="s5-pytorch", slow=True),
    "minGRU-pytorch `minGRU`": Row(other_layers.min_gru, package="minGRU-pytorch", slow=True),
    "mambapy `Mamba`": Row(other_layers.Mamba, package="mambapy", slow=True),
    "torchrecurrent `UnICORNN`": Row(other_layers.UnICORNN, package="torchrecurrent", slow=True),
}
LOOPS = {
    '`WetcowLayer`, `backend="reference"`': Row(partial(WetcowLayer, backend="reference"), 2, slow=True),
    "`WetcowLayer`, torchdiffeq's `rk4`": Row(partial(WetcowLayer, solver="rk4"), 2, slow=True),
    "snntorch `RLeaky`, `2 * modes` neurons": Row(other_layers.RLeaky, 2, "snntorch", slow=True),
    "ncps `CfC(inputs, modes)`": Row(other_layers.cfc, 1, "ncps", slow=True),
    "torchrecurrent `UnICORNN(inputs, modes)`": Row(other_layers.UnICORNN, 1, "torchrecurrent", slow=True),
}
TABLES: dict[str, Callable[[torch.device, float], None]] = {
    "parameters": partial(table, "Forward plus backward, at equal parameters:", PARAMETERS),
    "sample": latency.one_sample,
    "cell": latency.cell_loop,
    "peers": partial(table, "Forward plus backward, at an equal recurrent matrix:", PEERS, products=True),
    "sizes": partial(table, "Forward plus backward, at equal `hidden_size`:", SIZES),
    "packages": partial(
        table,
        "Forward plus backward, at about equal parameters. S5, minGRU and Mamba follow an `nn.Linear`:",
        PACKAGES,
    ),
    "loops": partial(table, "Forward plus backward, for layers that loop in Python:", LOOPS),
}

if __name__ == "__main__":
    run_tables(__doc__, TABLES)
