"""Runs on tables that format 1 read with no options, and that a new run would read otherwise or refuse.

`python tests/compat/tables.py FOLDER`, with format 1's code, wrote `tables-1/`, which is never rewritten.
"""

import contextlib
import sys
from pathlib import Path

import numpy as np
import torch

from wetcow_training.main import main

ROWS = np.arange(48)
# The header, the columns before the samples, and the labels after them.
TABLES = {
    "subject": ("subject,mon,tue,wed,thu,label", [ROWS % 5], ROWS % 2),
    "clock": ("time_ms,left,right,up,down,label", [ROWS / 4], ROWS % 2),
    "halves": ("", [], 0.5 + ROWS % 3),
    "many-halves": ("t1,t2,t3,t4,label", [], 0.5 * (ROWS % 12)),
}


def fit(name):
    return [
        "fit", f"--data.source={name}.csv", "--model.hidden_size=4", "--trainer.max_epochs=1",
        "--trainer.accelerator=cpu", "--trainer.logger=false", f"--out={name}",
    ]  # fmt: skip


def write(name):
    header, before, labels = TABLES[name]
    table = np.column_stack([*before, np.random.default_rng(0).normal(size=(len(ROWS), 4)), labels])
    np.savetxt(f"{name}.csv", table, "%.4g", ",", header=header, comments="")
    assert main(fit(name)) == 0
    for path in Path(name).iterdir():
        if path.name not in ("best.ckpt", "results.json", "run.json"):
            path.unlink()
    content = torch.load(f"{name}/best.ckpt", weights_only=True)
    content["datamodule_hyper_parameters"]["source"] = f"{name}.csv"  # Leave out where it was made.
    content.pop("callbacks", None)
    torch.save(content, f"{name}/best.ckpt")
    assert (
        main(["predict", f"--ckpt_path={name}", f"--data.source={name}.csv", f"--out={name}/then.csv"]) == 0
    )
    assert main(["test", f"--ckpt_path={name}", f"--out={name}/tested"]) == 0


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with contextlib.chdir(sys.argv[1]):
        for name in TABLES:
            write(name)
