"""What `wetcow fit` does, without Lightning's trainer, which prints, and takes over signals."""

import copy
import itertools
import math
import statistics
import warnings
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from tqdm import tqdm

from wetcow_torch.layers.tuning import loosen

from .. import recipe
from ..data.examples import Series
from ..data.loaders import batches, moved
from ..errors import DivergedError
from ..networks import Design, Network
from ..optimizer import OverflowGuard, schedule
from ..plan import Plan
from ..randomness import drawing_from
from ..tasks import Task
from .holding import HeldOut

_JOINED = 0.8  # of the steps, after which the held-out labels are scored and then trained on too
_WILD = 1e5  # a norm of the gradient
_CHECKED, _MOST_RECOVERIES = 25, 4  # steps between looks at the loss, and how often a fit may go back


class _Recovery:
    """Goes back to weights that were sound, and on from there more slowly."""

    def __init__(self, network: Network, optimizer: torch.optim.Optimizer, scheduler: Any) -> None:
        self.network, self.optimizer, self.scheduler = network, optimizer, scheduler
        self.sound = self.latest = copy.deepcopy(network.state_dict())
        self.losses, self.least, self.count, self.wild = list[float](), math.inf, 0, 0

    def note(self, loss: float, norm: float) -> None:
        """Chaos shows in the gradient's norm long before it does in the loss."""
        self.wild += not norm < _WILD
        if not math.isfinite(loss) or (self.wild >= 3 and self.count < _MOST_RECOVERIES):
            raise DivergedError(f"The loss is {loss:.3g}, and its gradient {norm:.3g},")
        self.losses.append(loss)
        if len(self.losses) == _CHECKED:
            usual, self.losses = statistics.median(self.losses), []
            if usual > 2 * self.least + 1 and self.count < _MOST_RECOVERIES:
                raise DivergedError(f"The loss rose from {self.least:.3g} to {usual:.3g}")
            if not self.wild:
                self.sound, self.latest = self.latest, copy.deepcopy(self.network.state_dict())
            self.least, self.wild = min(self.least, usual), 0

    def go_back(self, error: DivergedError, step: int) -> None:
        if self.count == _MOST_RECOVERIES:
            raise DivergedError(
                f"{error} at step {step}. Try model_options={{'learning_rate': 0.002}}."
            ) from error
        warnings.warn(
            f"The fit began to diverge at step {step}, so it went back, and goes on at a third of the rate.",
            RuntimeWarning,
            stacklevel=6,
        )
        self.network.load_state_dict(self.sound)
        loosen(self.network)
        self.sound = self.latest = copy.deepcopy(self.network.state_dict())
        self.losses, self.count, self.wild = [], self.count + 1, 0
        self.optimizer.state.clear()
        self.scheduler.base_lrs = [rate / 3 for rate in self.scheduler.base_lrs]
        for group in self.optimizer.param_groups:
            group["lr"] /= 3


def train(
    network: Network, task: Task, design: Design, plan: Plan, part: Series,
    seed: int, device: torch.device, verbose: bool, held: HeldOut | None = None,
) -> None:  # fmt: skip
    """Train a network that knows its data's scales, in place on `device`, and leave it on the CPU."""
    held = held if held and held.rest is not part else None
    examples = (held.rest if held else part).examples(design.typical_steps, size := plan.data["batch_size"])
    loader, steps = batches(examples, size, None, seed), plan.trainer["max_steps"]
    steps = len(loader) * plan.trainer["max_epochs"] if steps == -1 else steps

    def places() -> Iterator[tuple[int, int, list[int]]]:
        for epoch in itertools.count():
            yield from ((epoch, index, rows) for index, rows in enumerate(loader.batch_sampler or ()))

    network.to(device), task.to(device)
    parameters: list[Tensor] = [each for each in network.parameters() if each.requires_grad]
    optimizer = network.optimizer(parameters, design.learning_rate, fused=True)
    scheduler, guard, generator = schedule(optimizer, steps), OverflowGuard(), torch.Generator()
    recovery = _Recovery(network, optimizer, scheduler)
    bar = tqdm(itertools.islice(places(), steps), "Training", steps, disable=not verbose, unit="step")
    with bar, torch.enable_grad():
        for step, (epoch, index, rows) in enumerate(bar):
            inputs, labels, *timing = moved(examples.take(keys := torch.tensor(rows)), device)
            generator.manual_seed(recipe.step_seed(seed, epoch, index))
            with drawing_from(generator, modules_too=bool(design.layer_options.get("dropout"))):
                each = network.each(inputs, *timing)
            (weights,) = moved([examples.weights_at(keys)], device)
            loss, count = task.judge(each, labels, design.label_smoothing, weights)
            optimizer.zero_grad()
            try:
                (loss / count).backward()
                norm = guard.checked_norm(parameters, step) if loss.isfinite() else None
                recovery.note((loss / count).item(), math.inf if norm is None else norm.item())
                if norm is not None:
                    torch.nn.utils.clip_grads_with_norm_(parameters, recipe.LONGEST_GRADIENT, norm)
            except DivergedError as error:
                recovery.go_back(error, step)
                optimizer.zero_grad()
            optimizer.step()
            scheduler.step()
            if held and step == int(_JOINED * steps):
                held.judge(network.eval(), task.cpu())
                network.train(), task.to(device)
                examples = part.examples(design.typical_steps, size)
            if verbose:
                bar.set_postfix_str(f"loss {(loss / count).item():.3g}", refresh=False)
    network.zero_grad()
    network.cpu(), task.cpu()
