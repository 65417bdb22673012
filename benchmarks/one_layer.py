"""One layer and a linear head at equal parameters: Fashion-MNIST by rows, text, and state machines.

    python benchmarks/one_layer.py fashion --fashion FOLDER   # with the four IDX files
    python benchmarks/one_layer.py text machines

Every model gets Adam with one cycle, gradients clipped to norm 1, and the same batches. Its learning rate is
the best on validation with seed 0, from a grid that widens until the best is not at an end. With no task, it
prints the tables.

On the state machines, WETCOW has 8 terms and `frequency_shift`, and every model has a rate of 0.01.
"""

import argparse
import functools
import math
import statistics
import time
from pathlib import Path

import torch
from machines import MACHINES, walk
from records import RESULTS, Record
from step_rivals import QuickGRU, check_quick_gru
from timing import count_parameters, print_table
from torch import nn
from torch.nn import functional

from wetcow_torch import WetcowLayer
from wetcow_training.data.sources import load_images

MODELS = {
    "WETCOW": functools.partial(WetcowLayer, mixing=True),
    "papers' equation": WetcowLayer,
    "GRU": QuickGRU,
    "LSTM": nn.LSTM,
}
COUNTING = functools.partial(WetcowLayer, mixing=8, frequency_shift=True)
SEEDS = 0, 1, 2


class Fashion:
    """28 rows of 28 pixels. The last 8,000 training images validate."""

    inputs, outputs, budget, steps, rate = 28, 10, 12_000, 2400, 0.01

    def __init__(self, folder):
        (x, y), (x_test, y_test) = load_images(str(folder), Path(), False)
        x, x_test = ((each - x.mean()) / x.std() for each in (x, x_test))
        self.train, self.parts = (
            (x[:-8000], y[:-8000]),
            {"val": (x[-8000:], y[-8000:]), "test": (x_test, y_test)},
        )

    def loss(self, model, generator):
        rows = torch.randint(len(self.train[1]), (96,), generator=generator)
        return functional.cross_entropy(model(self.train[0][rows].transpose(0, 1), -1), self.train[1][rows])

    def scores(self, model, part):
        x, y = self.parts[part]
        return {part: (model(x.transpose(0, 1), -1).argmax(-1) == y).float().mean().item()}

    def merit(self, entry):
        return entry["val"]


class Text:
    """The next character of `pydoc_data`, in bits. A tenth validates and a tenth tests."""

    budget, steps, rate = 20_000, 2400, 0.02

    def __init__(self):
        from pydoc_data.topics import topics

        codes = torch.tensor([ord(each) for each in "".join(topics.values())]).unique(return_inverse=True)[1]
        self.inputs = self.outputs = int(codes.max()) + 1
        blocks = codes[: len(codes) // 1024 * 1024].view(-1, 1024)
        turn = torch.arange(len(blocks)) % 10
        self.train, self.parts = (
            blocks[turn > 1].flatten(),
            {"val": blocks[turn == 0].T, "test": blocks[turn == 1].T},
        )

    def _bits(self, model, text):
        scores = model(torch.eye(self.inputs)[text[:-1]])
        return functional.cross_entropy(scores.flatten(0, 1), text[1:].flatten()) / math.log(2)

    def loss(self, model, generator):
        starts = torch.randint(len(self.train) - 65, (32,), generator=generator)
        return self._bits(model, self.train[starts + torch.arange(65)[:, None]])

    def scores(self, model, part):
        return {part: self._bits(model, self.parts[part]).item()}

    def merit(self, entry):
        return -entry["val"]


class Machine:
    """Trained on 32 steps, and scored on steps 128 to 256 and at step 1,000. No model's rate is tuned."""

    steps, rate = 1500, 0.01

    def __init__(self, table):
        self.table, self.outputs, self.inputs = table, len(table), len(table[0])
        self.budget = count_parameters(Model(COUNTING, self, 64))

    def loss(self, model, generator):
        x, y = walk(self.table, 48, 32, generator)
        return functional.cross_entropy(model(x).flatten(0, 1), y.flatten())

    def scores(self, model, part):
        x, y = walk(self.table, 200, 1000, torch.Generator().manual_seed(-1))
        right = (model(x).argmax(-1) == y).float()
        return {"test": right[127:256].mean().item(), "at 1000": right[-1].mean().item()}


class Model(nn.Module):
    def __init__(self, layer, task, width):
        super().__init__()
        self.layer, self.head = layer(task.inputs, width), nn.Linear(width, task.outputs)

    def forward(self, x, steps=slice(None)):
        return self.head(self.layer(x)[0][steps])


def run(task, layer, rate, seed, part):
    widths = range(4, 130, 2 if isinstance(layer(1, 4), WetcowLayer) else 1)
    width = min(widths, key=lambda width: abs(count_parameters(Model(layer, task, width)) - task.budget))
    torch.manual_seed(seed)
    model, generator, start = (
        Model(layer, task, width),
        torch.Generator().manual_seed(seed),
        time.process_time(),
    )
    parameters = list(model.parameters())
    optimizer = torch.optim.Adam(parameters, fused=True)
    cycle = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, rate, task.steps, pct_start=0.1, cycle_momentum=False
    )
    for _ in range(task.steps):
        optimizer.zero_grad()
        task.loss(model, generator).backward()
        nn.utils.clip_grad_norm_(parameters, 1.0, foreach=True)
        optimizer.step(), cycle.step()
    found = {"rate": rate, "parameters": count_parameters(model), "seconds": time.process_time() - start}
    with torch.no_grad():
        return model, found | task.scores(model, part)


def tune_and_test(record, name, task, model):
    """Seed 0's best run is its final one."""
    kept = {}

    def trial(rate):
        kept[rate], found = run(task, MODELS[model], rate, 0, "val")
        return found

    @torch.no_grad()
    def tested(rate):
        return record.entries()[f"{name}/{model}/tune/{rate}"] | task.scores(kept[rate], "test")

    def merit(rate):
        return task.merit(record.get(f"{name}/{model}/tune/{rate}", lambda: trial(rate)))

    rates = [task.rate, 2 * task.rate]
    while (best := max(rates, key=merit)) in (rates[0], rates[-1]):
        rates = [best / 2, *rates] if best == rates[0] else [*rates, 2 * best]
    for seed in SEEDS:
        again = seed or best not in kept
        record.get(
            f"{name}/{model}/test/{seed}",
            lambda: run(task, MODELS[model], best, seed, "test")[1] if again else tested(best),  # noqa: B023
        )


def cell(entries, prefix, key):
    values = [entry[key] for name, entry in entries.items() if name.startswith(prefix)]
    return f"{statistics.mean(values):.3f} ({min(values):.3f} to {max(values):.3f})" if values else ""


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tasks", nargs="*", help="fashion, text or machines")
    parser.add_argument("--fashion", type=Path, default="data/FashionMNIST/raw")
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    parser.add_argument("--out", type=Path, default=RESULTS / "one_layer.json")
    args = parser.parse_args()
    record = Record(args.out)
    torch.set_num_threads(1)
    check_quick_gru()
    for name, make in {"fashion": lambda: Fashion(args.fashion), "text": Text}.items():
        task = make() if name in args.tasks else None
        for model in args.models if task else ():
            tune_and_test(record, name, task, model)
    for name, table in MACHINES.items() if "machines" in args.tasks else ():
        task = Machine(table)
        for model, seed in ((model, seed) for model in args.models for seed in SEEDS):
            layer = COUNTING if model == "WETCOW" else MODELS[model]
            record.get(f"{name}/{model}/test/{seed}", lambda: run(task, layer, task.rate, seed, "test")[1])  # noqa: B023
    rows = [(name, "test") for name in ("fashion", "text", *MACHINES)] + [
        (name, "at 1000") for name in MACHINES
    ]
    entries = record.entries()
    print_table(
        ["task", *MODELS],
        (
            [f"{name}, {key}", *(cell(entries, f"{name}/{x}/test/", key) for x in MODELS)]
            for name, key in rows
        ),
    )


if __name__ == "__main__":
    main()
