"""Forecast ETTh1's next 96 hours from the last 336, with a WETCOW layer, a GRU and ridge regression.

Every model sees one channel at a time. Errors are in units of each channel's training standard deviation.

The data are by Zhou et al., 2021. The networks have about equal parameters, and each gets the squared and the
absolute loss at three learning rates. Validation chose the absolute loss for WETCOW. With the squared loss it
only ties ridge regression, so that lead may come from the loss.
"""

import argparse
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import torch
from equal_terms import Objective, Row, add_options, matching_width, spread, tune, write_results
from timing import count_parameters, print_table
from torch import Tensor, nn
from torch.nn import functional

from wetcow_torch import WetcowLayer

PAST, FUTURE = 336, 96
ENDS = (8640, 11520, 14400)  # of the training, validation and test hours: 12, 4 and 4 months
PATCH, WIDTH, BATCH, DROPOUT = 24, 64, 256, 0.1
LOSSES = {"squared loss": functional.mse_loss, "absolute loss": functional.l1_loss}
PENALTIES = (0.1, 1.0, 10.0, 100.0, 1e3, 1e4)

Forecast = Callable[[Tensor], Tensor]


class Forecaster(nn.Module):
    """A recurrent layer reads the normalised window a patch a step, and a linear head its last state."""

    def __init__(self, layer: Callable[..., nn.Module], width: int) -> None:
        super().__init__()
        self.layer = layer(PATCH, width, batch_first=True)
        self.head = nn.Sequential(nn.Dropout(DROPOUT), nn.Linear(width, FUTURE))

    def forward(self, past: Tensor) -> Tensor:
        mean, scale = past.mean(1, keepdim=True), past.std(1, keepdim=True) + 1e-3
        _, state = self.layer(((past - mean) / scale).unflatten(1, (-1, PATCH)))
        return mean + scale * self.head(state[0])


def read_windows(path: Path) -> list[Tensor]:
    """Each part's windows, as ``(n, PAST + FUTURE)``. Only a window's past may reach into the part before."""
    table = np.genfromtxt(path, delimiter=",", skip_header=1, ndmin=2, max_rows=ENDS[-1])[:, 1:]
    if len(table) < ENDS[-1] or not table.size or not np.isfinite(table).all():
        raise ValueError(f"expected a header and {ENDS[-1]:,} or more rows, each of a date and numbers")
    train = table[: ENDS[0]]
    series = torch.tensor((table - train.mean(0)) / train.std(0).clip(1e-9)).float().T
    starts = (0, ENDS[0] - PAST, ENDS[1] - PAST)
    return [
        series[:, start:end].unfold(1, PAST + FUTURE, 1).flatten(0, 1)
        for start, end in zip(starts, ENDS, strict=True)
    ]


@torch.no_grad()
def errors(forecast: Forecast, windows: Tensor) -> tuple[float, float]:
    """The mean squared and the mean absolute error."""
    error = torch.cat([forecast(part[:, :PAST]) - part[:, PAST:] for part in windows.split(BATCH)])
    return error.square().mean().item(), error.abs().mean().item()


def forecasting(
    train: Tensor, validation: Tensor, criterion: Callable[[Tensor, Tensor], Tensor]
) -> Objective:
    def losses(model: nn.Module) -> Iterator[Tensor]:
        for rows in torch.randperm(len(train)).split(BATCH):
            windows = train[rows]
            yield criterion(model(windows[:, :PAST]), windows[:, PAST:])

    return Objective(
        losses, math.ceil(len(train) / BATCH), lambda model: errors(model, validation)[0], min, 0.01
    )


def ridge(train: Tensor, validation: Tensor) -> tuple[Row, list[Forecast]]:
    """A linear map with a bias between the networks' normalised windows, fitted to the unnormalised error."""

    def features(past: Tensor) -> Tensor:
        return torch.cat([past - past.mean(1, keepdim=True), past.std(1, keepdim=True)], 1)

    def forecast(weight: Tensor, past: Tensor) -> Tensor:
        return past.mean(1, keepdim=True) + features(past) @ weight

    start = time.process_time()
    x, y = features(train[:, :PAST]).double(), train[:, PAST:] - train[:, :PAST].mean(1, keepdim=True)
    gram, moments = x.T @ x, x.T @ y.double()
    models = {
        penalty: partial(forecast, torch.linalg.solve(gram + penalty * torch.eye(len(gram)), moments).float())
        for penalty in PENALTIES
    }
    tried = {penalty: errors(model, validation)[0] for penalty, model in models.items()}
    chosen = min(tried, key=tried.__getitem__)
    row = {"model": "ridge", "parameters": moments.numel(), "tried": tried, "chosen": chosen}
    return row | {"cpu_seconds": time.process_time() - start, "validation": [tried[chosen]]}, [models[chosen]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="ETTh1.csv, which may be gzipped")
    add_options(parser, "forecast_etth1", epochs=4, rates=(0.002, 0.005, 0.015))
    args = parser.parse_args()
    try:
        train, validation, test = read_windows(args.data)
    except (OSError, ValueError) as error:
        parser.error(f"can't read {args.data}: {error}")

    objectives = {name: forecasting(train, validation, criterion) for name, criterion in LOSSES.items()}
    wetcow = partial(Forecaster, WetcowLayer, WIDTH)
    width = matching_width(partial(Forecaster, nn.GRU), count_parameters(wetcow()))
    rows = []
    for row, models in (
        tune("WETCOW", wetcow, objectives, args),
        tune("GRU", partial(Forecaster, nn.GRU, width), objectives, args),
        ridge(train, validation),
    ):
        if not args.no_test:
            row["test"], row["test_mae"] = zip(*(errors(model, test) for model in models), strict=True)
        rows.append(row)
    write_results(args, [args.data], {"metric": "MSE", "rows": rows})
    print_table(
        ["model", "parameters", "CPU s", "validation MSE", "test MSE", "test MAE"],
        (
            [row["model"], f"{row['parameters']:,}", f"{row['cpu_seconds']:.1f}"]
            + [spread(row.get(key)) for key in ("validation", "test", "test_mae")]
            for row in rows
        ),
    )


if __name__ == "__main__":
    main()
