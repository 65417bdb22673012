"""What `wetcow fit` does, without Lightning's trainer, which prints, and takes over signals."""

import itertools
from collections.abc import Iterator

import torch
from torch import Tensor
from tqdm import tqdm

from .. import recipe
from ..data.examples import Series
from ..data.loaders import batches
from ..errors import DivergedError
from ..networks import Design, Network
from ..optimizer import OverflowGuard, schedule
from ..randomness import drawing_from
from ..tasks import Task


def moved(batch: tuple[Tensor | None, ...], device: torch.device) -> list[Tensor]:
    return [each if each is None else each.to(device) for each in batch]  # type: ignore[misc]


def train(
    network: Network, task: Task, design: Design, part: Series, weights: Tensor | None,
    *, steps: int | None, seed: int, device: torch.device, verbose: bool,
) -> None:  # fmt: skip
    """Train in place on `device`, and leave the network on the CPU."""
    usual = recipe.defaults(network.config)
    size = recipe.batch_size(part) if network.follows_recipe else usual["data"]["batch_size"]
    loader = batches(part, size, None, seed)
    steps = steps or len(loader) * (
        recipe.epochs(part, size) if network.follows_recipe else usual["trainer"]["max_epochs"]
    )

    def places() -> Iterator[tuple[int, int, list[int]]]:
        for epoch in itertools.count():
            yield from ((epoch, index, rows) for index, rows in enumerate(loader.batch_sampler or ()))

    network.standardise_on(part)
    task.adapt_to(part.labels, weights)
    network.to(device), task.to(device)
    parameters: list[Tensor] = list(network.parameters())
    optimizer = network.optimizer(parameters, design.learning_rate, fused=True)
    scheduler, guard, generator = schedule(optimizer, steps), OverflowGuard(), torch.Generator()
    bar = tqdm(itertools.islice(places(), steps), "Training", steps, disable=not verbose, unit="step")
    with bar, torch.enable_grad():
        for step, (epoch, index, rows) in enumerate(bar):
            inputs, labels, *timing = moved(part.take(torch.tensor(rows)), device)
            generator.manual_seed(recipe.step_seed(seed, epoch, index))
            with drawing_from(generator, modules_too=bool(design.layer_options.get("dropout"))):
                each = network.each(inputs, *timing)
            own = None if weights is None else weights[rows].to(device)
            loss, count = task.judge(each, labels, design.label_smoothing, own)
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
