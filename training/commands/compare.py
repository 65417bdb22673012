"""`wetcow compare`."""

import shlex

from lightning.pytorch.cli import LightningArgumentParser

from ..errors import InputError
from ..networks import LAYER_NAMES, LAYERS_OF
from ..outputs import new_folder, write_results
from ..report import format_table, save_plot
from .options import Options, check_seed
from .runs import rehearse, train


class _CompareOptions(Options):
    """Train each layer at a matched parameter count, and score its best validation epoch on the test set."""

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument(
            "--layers", nargs="+", choices=LAYER_NAMES, help="By default all, or the one in --model.layer."
        )
        parser.add_argument("--seeds", nargs="+", type=int, help="By default the one in --seed_everything.")
        parser.set_defaults({"model.layer": None})


def run(args: list[str]) -> None:
    options = _CompareOptions("compare", args)
    config = options.config
    layers = config.layers or (
        [config.model.layer] if config.model.layer else LAYERS_OF[config.model.network]
    )
    seeds = config.seeds or [int(config.seed_everything)]
    for flag, values in (("--layers", layers), ("--seeds", seeds)):
        if len(set(values)) < len(values):
            raise InputError(f"{flag} is {' '.join(map(str, values))}; give each one once.")
    for seed in seeds:
        check_seed(seed)

    train_part, val_part, test_part = options.data.parts
    layout = "{} × {} pixels" if config.data.order == "image" else "{} steps × {} features"
    task = f"{config.data.source}, {config.data.order}: {layout.format(*train_part.inputs.shape[-2:])}"
    print(
        f"{task}; {len(train_part.labels):,} training, {len(val_part.labels):,} validation and "
        f"{len(test_part.labels):,} test examples",
        flush=True,
    )
    for layer in layers:
        rehearse(options, layer)
    folder = new_folder(config.out, "compare")
    options.save(folder)

    results = []
    for seed in seeds:
        for layer in layers:
            results.append(train(options, layer, seed, folder / f"{layer}-seed{seed}", test=True))
            write_results(folder, results)

    print(f"\n{format_table(results)}\n")
    save_plot(results, task, folder / "comparison.png")
    print(f"Wrote {folder / 'results.json'} and {folder / 'comparison.png'}.")
    print(f"To see the runs: tensorboard --logdir {shlex.quote(str(folder))}")
