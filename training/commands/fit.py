"""`wetcow fit`."""

import shlex

from ..checkpoints import BEST
from ..outputs import new_folder, write_results
from .options import Options
from .runs import rehearse, train


class _FitOptions(Options):
    """Train one classifier and keep the epoch with the best validation accuracy."""


def run(args: list[str]) -> None:
    options = _FitOptions("fit", args)
    config = options.config
    rehearse(options, config.model.layer)
    folder = new_folder(config.out, "fit")
    options.save(folder)

    seed = None if config.seed_everything is False else config.seed_everything
    result = train(options, config.model.layer, seed, folder, test=False)
    write_results(folder, [result])

    print(
        f"{result['model']}, {result['parameters']:,} parameters: "
        f"validation accuracy {result['val_accuracy']:.4f}. Output is in {folder}."
    )
    if (checkpoint := folder / f"{BEST}.ckpt").exists():
        print(f"To score it: wetcow test --ckpt_path {shlex.quote(str(checkpoint))}")
