"""`wetcow compare`."""

import itertools
import shlex

from lightning.pytorch.cli import LightningArgumentParser

from ..errors import DivergedError, InputError
from ..networks import LAYER_NAMES, LAYERS_OF
from ..outputs import RESULTS, write_results
from ..report import format_table, save_confusion, save_plot
from .options import Options
from .parsers import check_seed
from .run_folder import open_run_folder
from .runs import describe_data, rehearse, train


class _CompareOptions(Options):
    """Train each layer at a matched parameter count, and score its best validation epoch on the test set.

    The same command and --out resume it, and repeat no finished run.
    """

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
    seeds = config.seeds or [config.seed_everything]
    for flag, values in (("--layers", layers), ("--seeds", seeds)):
        if len(set(values)) < len(values):
            raise InputError(f"{flag} is {' '.join(map(str, values))}; give each one once.")
    for seed in seeds:
        check_seed(seed)

    for layer in layers:
        rehearse(options, layer)
    processes = options.processes
    processes.say(describe_data(options, layers[0]))
    failures, task = [], options.task
    with open_run_folder(options) as (folder, results):
        plot, confusion = folder / "comparison.png", folder / "confusion.png"
        finished = {(each["model"], each["seed"]) for each in results}
        for seed, layer in itertools.product(seeds, layers):
            if (layer, seed) in finished:
                processes.say(f"{layer:<8} seed {seed} had already finished.")
                continue
            try:
                results.append(train(options, layer, seed, folder / f"{layer}-seed{seed}", test=config.test))
            except DivergedError as error:  # It would do so again, so the other runs must not wait for it.
                failures.append(f"{layer} seed {seed}: {error}")
                continue
            processes.first(lambda: write_results(folder, results))
        if len(results) > len(finished) or (results and not processes.first(plot.exists)):
            processes.first(lambda: save_confusion(results, options.data.class_names, confusion))
            # Last, since it shows a repeated command that nothing is left to draw.
            processes.first(lambda: save_plot(results, options.data.summary, plot, task))

    if results:
        processes.say(f"\n{format_table(results, task)}\n")
        processes.say(
            f"Wrote {', '.join(str(x) for x in (folder / RESULTS, plot, confusion) if x.exists())}."
        )
        processes.say(f"To see the runs: tensorboard --logdir {shlex.quote(str(folder))}")
    if failures:
        raise DivergedError("\n".join(failures))
