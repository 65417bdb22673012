"""Predict death in hospital from the first 48 hours of PhysioNet 2012's irregularly sampled ICU stays.

A WETCOW layer, a GRU, ncps's CfC and a logistic regression get the same samples: one for each minute at which
anything was measured.

Each .npz file has the measurements of all stays end to end, as ``minute``, ``value`` and ``variable``, an
index into ``names``. Stay i runs from ``offsets[i]`` to ``offsets[i + 1]``, with the label ``death[i]``.

The data are by Silva et al., 2012, from a third party's copy. Set A trains and validates, and set B tests.
Each network gets three learning rates. Validation has only about 110 deaths, so it separates settings poorly.
"""

import argparse
import importlib.util
import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from equal_terms import Objective, Row, add_options, matching_width, spread, tune, write_results
from scipy.special import ndtri
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from timing import count_parameters, print_table
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.rnn import pad_sequence

from wetcow_torch import WetcowLayer

END = 49 * 60  # the last sample lasts until this minute, so that one taken at hour 48 counts too
USUAL_DT = 0.65  # hours: about the mean time between samples
EMBEDDING, WIDTH, BATCH = 64, 64, 64
INPUT_DROPOUT, DROPOUT, WEIGHT_DECAY = 0.3, 0.3, 0.1
INVERSE_PENALTIES = (0.001, 0.003, 0.01, 0.03)
LAYERS = ("WETCOW", "WETCOW with mixing", "GRU", "CfC")


class Record(NamedTuple):
    """A stay's measurements. The ICU's type is a variable for each type."""

    minute: np.ndarray
    name: np.ndarray
    value: np.ndarray
    death: int


class Stay(NamedTuple):
    x: Tensor  # (samples, features)
    dt: Tensor  # the hours that each sample lasts
    death: int


Predict = Callable[[Tensor, Tensor], Tensor]  # from a padded batch's x and dt to logits


def read_records(path: Path) -> list[Record]:
    with np.load(path) as file:
        minute, value, offsets, death = (file[key] for key in ("minute", "value", "offsets", "death"))
        name = file["names"][file["variable"]]
    known = (value >= 0) & (name != "RecordID") & (name != "")  # −1 stands for unknown
    name = name.astype(f"U{name.itemsize // 4 + 4}")
    name[name == "ICUType"] = [f"ICUType{kind:.0f}" for kind in value[name == "ICUType"]]
    rows = (start + known[start:end].nonzero()[0] for start, end in itertools.pairwise(offsets))
    return [Record(minute[i], name[i], value[i], int(label)) for i, label in zip(rows, death, strict=True)]


def featurise(records: Sequence[Record], train: Sequence[Record]) -> list[Stay]:
    """A sample has each variable's latest value, whether it has been measured yet, and the sample's length.

    A value becomes the normal score of its rank among ``train``'s values, which tames outliers and skew.
    """
    names, variables = np.unique(np.concatenate([each.name for each in train]), return_inverse=True)
    values = np.concatenate([each.value for each in train])
    name, value = (
        np.concatenate([each.name for each in records]),
        np.concatenate([each.value for each in records]),
    )
    column, score = np.full(len(name), -1), np.zeros(len(name))
    for i, each in enumerate(names):
        usual, rows = np.sort(values[variables == i]), name == each
        rank = (usual.searchsorted(value[rows], "left") + usual.searchsorted(value[rows], "right") + 1) / 2
        column[rows], score[rows] = i, ndtri(rank / (len(usual) + 1)).clip(-3, 3)

    stays, cuts = [], np.cumsum([len(each.name) for each in records])[:-1]
    for record, columns, scores in zip(records, np.split(column, cuts), np.split(score, cuts), strict=True):
        kept = columns >= 0
        minutes = np.union1d(record.minute[kept], [0])
        table = np.full((len(minutes), len(names)), np.nan)
        table[minutes.searchsorted(record.minute[kept]), columns[kept]] = scores[kept]
        latest = np.maximum.accumulate(np.isfinite(table) * np.arange(len(minutes))[:, None])
        table, dt = np.take_along_axis(table, latest, 0), np.diff(minutes, append=END) / 60
        x = np.column_stack([np.nan_to_num(table), np.isfinite(table), np.log1p(dt)])
        stays.append(Stay(torch.tensor(x).float(), torch.tensor(dt).float(), record.death))
    return stays


def padded(stays: Sequence[Stay]) -> tuple[Tensor, Tensor, Tensor]:
    """``x``, ``dt`` and the labels of a batch. A sample with ``dt = 0`` is padding."""
    x, dt, death = zip(*stays, strict=True)
    return pad_sequence(list(x), True), pad_sequence(list(dt), True), torch.tensor(death).float()


def last_and_mean(x: Tensor, dt: Tensor) -> Tensor:
    """The last sample that is not padding, beside the mean over time."""
    last = x[torch.arange(len(x)), (dt > 0).sum(1) - 1]
    return torch.cat([last, (dt[:, None] @ x)[:, 0] / dt.sum(1, keepdim=True)], 1)


class Network(nn.Module):
    """Each sample is embedded, a recurrent layer reads them, and a linear head its last and mean output."""

    def __init__(self, kind: str, features: int, width: int) -> None:
        super().__init__()
        self.kind, self.width = kind, width
        self.embed = nn.Sequential(nn.Linear(features, EMBEDDING), nn.ReLU())
        self.head = nn.Sequential(nn.Dropout(DROPOUT), nn.Linear(2 * width, 1))
        self.layer: nn.Module
        if kind.startswith("WETCOW"):
            self.layer = WetcowLayer(EMBEDDING, width, batch_first=True, dt=USUAL_DT, mixing="mixing" in kind)
        elif kind == "GRU":
            self.layer = nn.GRU(EMBEDDING, width, batch_first=True)
        else:
            from ncps.torch import CfC  # type: ignore[import-untyped]

            self.layer = CfC(EMBEDDING, width, backbone_layers=0)

    def forward(self, x: Tensor, dt: Tensor) -> Tensor:
        # A feature is dropped for the whole stay, since the next sample would give it away.
        x = self.embed(x * functional.dropout(torch.ones_like(x[:, :1]), INPUT_DROPOUT, self.training))
        if self.kind.startswith("WETCOW"):
            output, _ = self.layer(x, dt=dt)
        elif self.kind == "GRU":  # it has `dt` only as a feature
            output, _ = self.layer(x)
        else:  # ncps broadcasts a batch's time spans against the units, so each unit gets a copy
            output, _ = self.layer(x, timespans=dt[..., None].expand(-1, -1, self.width))
        return self.head(last_and_mean(output, dt))[:, 0]


def by_length(stays: Sequence[Stay]) -> list[Stay]:
    return sorted(stays, key=lambda stay: len(stay.dt))


@torch.no_grad()
def logits(predict: Predict, stays: Sequence[Stay]) -> Tensor:
    return torch.cat([predict(*padded(stays[i : i + 256])[:2]) for i in range(0, len(stays), 256)])


def auc(scores: Tensor, stays: Sequence[Stay]) -> float:
    return float(roc_auc_score([stay.death for stay in stays], scores))


def mortality(train: Sequence[Stay], validation: Sequence[Stay]) -> Objective:
    lengths = torch.tensor([len(stay.dt) for stay in train])

    def losses(model: nn.Module) -> Iterator[Tensor]:
        batches = (lengths + 20 * torch.rand(len(train))).argsort().split(BATCH)  # of like lengths
        for i in torch.randperm(len(batches)).tolist():
            x, dt, death = padded([train[row] for row in batches[i].tolist()])
            yield functional.binary_cross_entropy_with_logits(model(x, dt), death)

    def validate(model: nn.Module) -> float:
        return auc(logits(model, validation), validation)

    return Objective(losses, math.ceil(len(train) / BATCH), validate, max, WEIGHT_DECAY)


def linear(train: Sequence[Stay], validation: Sequence[Stay]) -> tuple[Row, list[Predict]]:
    """Logistic regression on each feature's last, mean, least and greatest value."""

    def summary(x: Tensor, dt: Tensor) -> Tensor:
        least, greatest = torch.where(dt[..., None] > 0, x, x[:, :1]).aminmax(dim=1)
        return torch.cat([last_and_mean(x, dt), least, greatest], 1).double()

    def fit(strength: float) -> Predict:
        model = make_pipeline(StandardScaler(), LogisticRegression(C=strength, max_iter=1000))
        model.fit(table.numpy(), [stay.death for stay in train])
        return lambda x, dt: torch.tensor(model.decision_function(summary(x, dt).numpy()))

    start, table = time.process_time(), logits(summary, train)
    models = {strength: fit(strength) for strength in INVERSE_PENALTIES}
    tried = {strength: auc(logits(model, validation), validation) for strength, model in models.items()}
    chosen = max(tried, key=tried.__getitem__)
    row = {"model": "logistic", "parameters": table.shape[1] + 1, "tried": tried, "chosen": chosen}
    return row | {"cpu_seconds": time.process_time() - start, "validation": [tried[chosen]]}, [models[chosen]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set_a", type=Path, help="trains, less a fifth that is held out for validation")
    parser.add_argument("set_b", type=Path, help="tests; it is not opened with --no-test")
    add_options(parser, "mortality_physionet", epochs=10, rates=(0.002, 0.005, 0.015))
    args = parser.parse_args()
    try:
        set_a, set_b = read_records(args.set_a), [] if args.no_test else read_records(args.set_b)
    except (OSError, KeyError, ValueError) as error:
        parser.error(f"can't read the data: {error}")
    known, held = train_test_split(set_a, test_size=0.2, stratify=[x.death for x in set_a], random_state=0)
    stays = featurise(known + held + set_b, known)
    train, validation, test = (
        stays[: len(known)],
        by_length(stays[len(known) : len(set_a)]),
        by_length(stays[len(set_a) :]),
    )

    objectives, features = {"cross-entropy": mortality(train, validation)}, train[0].x.shape[1]
    budget = count_parameters(Network("WETCOW", features, WIDTH))
    results: list[tuple[Row, Sequence[Predict]]] = []
    for kind in LAYERS:
        if kind == "CfC" and importlib.util.find_spec("ncps") is None:
            results.append(({"model": kind, "skipped": "ncps is not installed"}, []))
            continue
        width = matching_width(partial(Network, kind, features), budget, 1 + kind.startswith("WETCOW"))
        results.append(tune(kind, partial(Network, kind, features, width), objectives, args))
    results.append(linear(train, validation))

    table = []
    for row, models in results:
        if not models:
            table.append([row["model"], f"skipped: {row['skipped']}", "", "", "", ""])
            continue
        if test:
            scores = torch.stack([logits(model, test) for model in models])
            row["test"] = [auc(each, test) for each in scores]
            row["test_of_mean_logit"] = [auc(scores.mean(0), test)]
        table.append(
            [row["model"], f"{row['parameters']:,}", f"{row['cpu_seconds']:.1f}"]
            + [spread(row.get(key)) for key in ("validation", "test", "test_of_mean_logit")]
        )
    write_results(args, [args.set_a, args.set_b], {"metric": "AUC", "rows": [row for row, _ in results]})
    print_table(["model", "parameters", "CPU s", "validation AUC", "test AUC", "seeds averaged"], table)


if __name__ == "__main__":
    main()
