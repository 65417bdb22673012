"""What the forecasting and mortality scripts share: every network is sized, tuned and scored alike."""

import argparse
import contextlib
import copy
import io
import json
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from records import origin
from timing import count_parameters, print_hardware
from torch import Tensor, nn

from wetcow_training.optimizer import OverflowGuard

Row = dict[str, Any]


@dataclass(frozen=True)
class Objective:
    """How to train any network on one data set."""

    losses: Callable[[nn.Module], Iterable[Tensor]]  # each batch's loss, over one shuffled epoch
    batches: int  # in an epoch
    validate: Callable[[nn.Module], float]
    best: Callable[..., Any]  # `min` or `max`: which validation score wins
    weight_decay: float


@dataclass(frozen=True)
class Run:
    """A network with the weights of its best epoch."""

    model: nn.Module
    validation: float
    epoch: int
    seconds: float


def _count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected 1 or more, but got {text}")
    return int(text)


def add_options(parser: argparse.ArgumentParser, name: str, epochs: int, rates: Sequence[float]) -> None:
    parser.add_argument("--no-test", action="store_true", help="leave the test set alone")
    parser.add_argument("--epochs", type=_count, default=epochs)
    parser.add_argument("--seeds", type=_count, default=3, help="how many, counting from 0")
    parser.add_argument("--rates", type=float, nargs="+", default=rates, help="the learning rates to try")
    parser.add_argument("--out", type=Path, help=f"default: results/{name}.json, or {name}-validation.json")
    parser.set_defaults(name=name)


def matching_width(build: Callable[[int], nn.Module], parameters: int, step: int = 1) -> int:
    """The width at which a network comes nearest to that many parameters."""
    width = 2
    while count_parameters(build(width)) < parameters:
        width += step
    return min(width, width - step, key=lambda each: abs(count_parameters(build(each)) - parameters))


def train(build: Callable[[], nn.Module], objective: Objective, rate: float, epochs: int, seed: int) -> Run:
    torch.manual_seed(seed)
    model = build()
    next(iter(objective.losses(model))).backward()  # kernels compile before the clock starts
    optimizer = torch.optim.AdamW(model.parameters(), rate, weight_decay=objective.weight_decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, rate, total_steps=epochs * objective.batches)
    start, history, guard = time.process_time(), [], OverflowGuard()
    for epoch in range(1, epochs + 1):
        for loss in objective.losses(model.train()):
            optimizer.zero_grad()
            loss.backward()
            if (norm := guard.checked_norm(model.parameters(), schedule.last_epoch)) is not None:
                nn.utils.clip_grads_with_norm_(model.parameters(), 1.0, norm)
            optimizer.step()
            schedule.step()
        history.append((objective.validate(model.eval()), epoch, copy.deepcopy(model.state_dict())))
    score, epoch, weights = objective.best(history, key=lambda each: each[0])
    model.load_state_dict(weights)
    return Run(model, score, epoch, time.process_time() - start)


def tune(
    name: str, build: Callable[[], nn.Module], objectives: Mapping[str, Objective], args: argparse.Namespace
) -> tuple[Row, list[nn.Module]]:
    """Choose the objective and learning rate with seed 0 on validation, and then train the other seeds."""
    settings = {
        f"{key}, rate {rate}": (objective, rate)
        for key, objective in objectives.items()
        for rate in args.rates
    }
    trials = {key: train(build, *setting, args.epochs, 0) for key, setting in settings.items()}
    chosen = next(iter(objectives.values())).best(trials, key=lambda each: trials[each].validation)
    runs = [trials[chosen]]
    runs += [train(build, *settings[chosen], args.epochs, seed) for seed in range(1, args.seeds)]
    row = {
        "model": name,
        "parameters": count_parameters(runs[0].model),
        "tried": {key: run.validation for key, run in trials.items()},
        "chosen": chosen,
        "best_epochs": [run.epoch for run in runs],
        "cpu_seconds": statistics.mean(run.seconds for run in runs),
        "validation": [run.validation for run in runs],
    }
    return row, [run.model for run in runs]


def spread(scores: Sequence[float] | None) -> str:
    """The mean, and the range if there are several."""
    if not scores:
        return ""
    mean = f"{statistics.mean(scores):.4f}"
    return mean if len(scores) == 1 else f"{mean} ({min(scores):.4f} to {max(scores):.4f})"


def write_results(args: argparse.Namespace, files: Sequence[Path], figures: Mapping[str, Any]) -> None:
    """The command names the data's files without their folders."""
    with contextlib.redirect_stdout(io.StringIO()) as hardware:
        print_hardware()
    command = ["python", f"benchmarks/{args.name}.py", *(file.name for file in files)]
    command += ["--epochs", args.epochs, "--seeds", args.seeds, "--rates", *args.rates]
    command += ["--no-test"] * args.no_test
    content = {"command": " ".join(map(str, command)), "hardware": hardware.getvalue().strip()}
    content |= {"commit": origin()["commit"], **figures}
    rounded = json.loads(json.dumps(content), parse_float=lambda text: float(f"{float(text):.5g}"))
    out = args.out or Path(__file__).parent / "results" / f"{args.name}{'-validation' * args.no_test}.json"
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(json.dumps(rounded, indent=1) + "\n", encoding="utf-8")
