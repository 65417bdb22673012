"""Run a `wetcow` command in a process of its own, on one thread, and collect its scores and CPU times."""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
# The commands time their training by the clock, which on a busy machine counts other work too.
_ON_CPU_TIME = """
import runpy, time
time.perf_counter = time.process_time
runpy.run_module("wetcow_training", run_name="__main__")
"""


def _spent():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def wetcow(args, out):
    """The entries of `results.json`, and the CPU seconds from start to end. `out` is a new folder."""
    start, command = _spent(), [sys.executable, "-c", _ON_CPU_TIME, *map(str, args), f"--out={out}"]
    environment = os.environ | ONE_THREAD | {"CUDA_VISIBLE_DEVICES": ""}
    if status := subprocess.run(command, env=environment, stdout=subprocess.DEVNULL).returncode:
        sys.exit(f"wetcow {' '.join(command[3:])} ended with status {status}.")
    return json.loads(Path(out, "results.json").read_text()), _spent() - start


def scores(args, more=lambda out: {}):
    """An entry for a `Record`, from a command that fits one model. `more` adds to it from the output."""
    with tempfile.TemporaryDirectory() as out:
        (result,), seconds = wetcow([*args, "--threads=1"], out)
        entry = {key: x for key, x in result.items() if isinstance(x, int | float)} | {"seconds": seconds}
        if args[0] == "compare":
            config = yaml.safe_load(Path(out, "config.yaml").read_text())
            entry |= {key: config["trainer"][key] for key in ("max_epochs", "max_steps")}
            options = config["model"]["layer_options"] or {}
            entry["num_layers"] = options.get(result["model"], options).get("num_layers", 1)
        return entry | more(Path(out))
