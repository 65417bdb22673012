"""`wetcow fit`."""

import shlex

from ..checkpoints import BEST
from ..outputs import write_results
from .options import Options
from .run_folder import open_run_folder
from .runs import describe_data, rehearse, train


class _FitOptions(Options):
    """Train one model and keep its best validation epoch. The same command and --out resume it."""


def run(args: list[str]) -> None:
    options = _FitOptions("fit", args)
    config = options.config
    rehearse(options, config.model.layer)
    processes = options.processes
    with open_run_folder(options) as (folder, results):
        if results:
            processes.say("This run had already finished.")
        else:
            processes.say(describe_data(options, config.model.layer))
            results.append(train(options, config.model.layer, config.seed_everything, folder, test=False))
            processes.first(lambda: write_results(folder, results))

    result = results[0]
    processes.say(
        f"{result['model']}, {result['parameters']:,} parameters: "
        f"{options.task().describe(result, 'val')}. Output is in {folder}."
    )
    if (checkpoint := folder / BEST).exists():
        processes.say(f"To score it: wetcow test --ckpt_path {shlex.quote(str(checkpoint))}")
