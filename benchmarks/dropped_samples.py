"""Score trained WETCOW and GRU classifiers on validation sequences that have lost half their samples.

Give it the folder of a ``wetcow compare`` run with the ``final`` read-out. Neither model trained with gaps.
The test set is not used, since the layer's rule for long samples was designed after a score on it was seen.
"""

import argparse
from pathlib import Path

import torch
from timing import print_table
from torch import Tensor

from wetcow_training.checkpoints import read_checkpoint
from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData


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
def accuracy(model: Classifier, inputs: Tensor, labels: Tensor, dt: Tensor | None = None) -> str:
    network, correct = model.network, 0
    for rows in torch.arange(len(labels)).split(500):
        timing = {} if dt is None else {"dt": dt[rows]}
        _, h_n = network.layer(network.standardise(inputs[rows]), **timing)
        correct += int((network.head(h_n[-1]).argmax(1) == labels[rows]).sum())
    return f"{correct / len(labels):.4f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, rows = parser.parse_args().folder, []
    for layer in ("wetcow", "gru"):
        checkpoint = read_checkpoint(folder / f"{layer}-seed0")
        model = Classifier(**checkpoint.model_options).eval()
        model.load_state_dict(checkpoint.weights)
        inputs, labels = ClassificationData(**checkpoint.data_options).parts.val
        kept, dt, held = thinned(inputs)
        timed = accuracy(model, kept, labels, dt) if layer == "wetcow" else "takes no `dt`"
        rows.append([layer, timed, accuracy(model, kept, labels), accuracy(model, held, labels)])
    print_table(["layer", "with `dt`", "without `dt`", "gaps filled by holding"], rows)


if __name__ == "__main__":
    main()
