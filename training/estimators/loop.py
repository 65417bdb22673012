"""What `wetcow fit` does, without Lightning's trainer, which prints, and takes over signals."""

import itertools
from collections.abc import Iterator

import torch
from torch import Tensor
from tqdm import tqdm

from .. import recipe
from ..data.examples import Series
from ..data.loaders import batches, moved
from ..errors import DivergedError
from ..networks import Design, Network
from ..optimizer import OverflowGuard, schedule
from ..plan import Plan
from ..randomness import drawing_from
from ..tasks import Task


def train(
    network: Network, task: Task, design: Design, plan: Plan, part: Series,
    seed: int, device: torch.device, verbose: bool,
) -> None:  # fmt: skip
    """Train a network that knows its data's scales, in place on `device`, and leave it on the CPU."""
    examples = part.examples(design.typical_steps, size := plan.data["batch_size"])
    loader, steps = batches(examples, size, None, seed), plan.trainer["max_steps"]
    steps = len(loader) * plan.trainer["max_epochs"] if steps == -1 else steps

    def places() -> Iterator[tuple[int, int, list[int]]]:
        for epoch in itertools.count():
            yield from ((epoch, index, rows) for index, rows in enumerate(loader.batch_sampler or ()))

    network.to(device), task.to(device)
    parameters: list[Tensor] = [each for each in network.parameters() if each.requires_grad]
    optimizer = network.optimizer(parameters, design.learning_rate, fused=True)
    scheduler, guard, generator = schedule(optimizer, steps), OverflowGuard(), torch.Generator()
    bar = tqdm(itertools.islice(places(), steps), "Training", steps, disable=not verbose, unit="step")
    with bar, torch.enable_grad():
        for step, (epoch, index, rows) in enumerate(bar):
            inputs, labels, *timing = moved(examples.take(keys := torch.tensor(rows)), device)
            generator.manual_seed(recipe.step_seed(seed, epoch, index))
            with drawing_from(generator, modules_too=bool(design.layer_options.get("dropout"))):
                each = network.each(inputs, *timing)
            (weights,) = moved([examples.weights_at(keys)], device)
            loss, count = task.judge(each, labels, design.label_smoothing, weights)
            if not loss.isfinite():
                raise DivergedError(
                    f"The loss is {loss.item()} at step {step}. Try model_options={{'learning_rate': 0.002}}."
                )
            optimizer.zero_grad()
            (loss / count).backward()
            if (norm := guard.checked_norm(parameters, step)) is not None:
                torch.nn.utils.clip_grads_with_norm_(parameters, recipe.LONGEST_GRADIENT, norm)
            optimizer.step()
            scheduler.step()
            if verbose:
                bar.set_postfix_str(f"loss {(loss / count).item():.3g}", refresh=False)
    network.zero_grad()
    network.cpu(), task.cpu()
