"""The `wetcow` command. A subcommand's module, and with it torch, is imported only when it is run."""

import argparse
import gc
import importlib
import io
import sys
import warnings
from collections.abc import Sequence

from . import collector
from .errors import DivergedError, InputError, Stopped
from .exhaustion import reporting_for_threads, what_ran_out
from .signals import stopping_on_signals

# Each name is a module of `commands` with a function `run(args)`.
_COMMANDS = {
    "compare": "train each layer at a matched parameter count and compare them",
    "fit": "train one classifier",
    "test": "score a checkpoint on the test set",
    "predict": "label a file of series with a checkpoint",
    "one-pass": "fit series or images in seconds, with no backpropagation",
    "identify": "model a physical system from its input and output",
    "export": "write a live model as one C header, or as ONNX",
    "simulate": "run the model on a connectome file",
    "calibrate": "fit a network on a connectome to subjects' recordings",
    "reproduce": "redraw the papers' figures and check their values",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit status."""
    args = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="wetcow",
        description="Train WETCOW networks, compare them with baselines, and simulate their physics.",
        epilog="`wetcow COMMAND --help` lists a command's options.",
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        commands.add_parser(name, help=summary, add_help=False)
    if not args:
        parser.print_help(sys.stderr)
        return 2

    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may lack γ, or a label's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    command = parser.parse_args(args[:1]).command
    try:
        with stopping_on_signals(), reporting_for_threads():
            with collector.paused():
                module = importlib.import_module(f".commands.{command.replace('-', '_')}", __package__)
                if argv is None:  # The process is ours, so no later collection need search them either.
                    gc.freeze()
                    warnings.formatwarning = lambda text, *_, **__: f"wetcow {command}: warning: {text}\n"
            module.run(args[1:])
    except Exception as error:
        shortage = what_ran_out(error, command)
        if not (shortage or isinstance(error, InputError | OSError | DivergedError)):
            raise
        print(f"wetcow {command}: error: {shortage or error}", file=sys.stderr)
        return 1 if isinstance(error, DivergedError) and not shortage else 2
    except Stopped as stop:
        print(f"wetcow {command}: {stop}", file=sys.stderr)
        return stop.status
    return 0
