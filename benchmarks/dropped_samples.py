"""Score trained WETCOW and GRU classifiers on validation sequences that have lost half their samples.

`images.py` does so for its Fashion-MNIST runs, which have the ``final`` read-out and trained with no gaps.
The test set is not used, since the layer's rule for long samples was designed after a score on it was seen.
"""

from pathlib import Path

import torch
from torch import Tensor

from wetcow_training.checkpoints import read_checkpoint
from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData

COLUMNS = "with `dt`", "without `dt`", "gaps filled with the row before"


def thinned(inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Half the samples, the first among them; how long each lasts; and the gaps filled by holding them."""
    count, steps, _ = inputs.shape
    order = torch.rand(count, steps, generator=torch.Generator().manual_seed(0))
    order[:, 0] = -1
    times = order.argsort(1)[:, : steps // 2].sort(1).values
    dt = times.diff(append=torch.full((count, 1), steps))
    kept = inputs.take_along_dim(times[..., None], 1)
    return kept, dt, kept.flatten(0, 1).repeat_interleave(dt.flatten(), 0).view_as(inputs)


@torch.no_grad()
def accuracy(model: Classifier, inputs: Tensor, labels: Tensor, dt: Tensor | None = None) -> float:
    network, correct = model.network, 0
    for rows in torch.arange(len(labels)).split(500):
        timing = {} if dt is None else {"dt": dt[rows]}
        _, h_n = network.layer(network.standardise(inputs[rows]), **timing)
        correct += int((network.head(h_n[-1]).argmax(1) == labels[rows]).sum())
    return correct / len(labels)


def dropped_scores(layer: str, folder: Path) -> dict[str, float]:
    """For seed 0 in the folder of a ``wetcow compare`` run."""
    checkpoint = read_checkpoint(folder / f"{layer}-seed0")
    model = Classifier(**checkpoint.model_options).eval()
    model.load_state_dict(checkpoint.weights)
    inputs, labels = ClassificationData(**checkpoint.data_options).parts.val
    kept, dt, held = thinned(inputs)
    cases = dict(zip(COLUMNS, [(kept, dt), (kept, None), (held, None)], strict=True))
    return {
        name: accuracy(model, x, labels, dt)
        for name, (x, dt) in cases.items()
        if dt is None or layer == "wetcow"
    }
