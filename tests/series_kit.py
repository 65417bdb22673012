"""Small sets of series whose class is their frequency."""

import json
from pathlib import Path

import numpy as np

NAMES = np.array(["slow", "=1+1", "café"])


def waves(count=60, steps=20, channels=1, seed=0):
    rng = np.random.default_rng(seed)
    classes = np.arange(count) % 3
    phase = 0.4 * (1 + classes)[:, None, None] * np.arange(steps)[:, None] + 6.3 * rng.random(
        (count, 1, channels)
    )
    return (np.sin(phase) + 0.2 * rng.standard_normal(phase.shape)).round(4), NAMES[classes]


def write_csv(path, x, labels=None):
    rows = [[*([] if labels is None else [labels[i]]), *map(str, row.ravel())] for i, row in enumerate(x)]
    Path(path).write_text("".join(",".join(row) + "\n" for row in rows), encoding="utf-8")


def results_in(folder):
    return json.loads(Path(folder, "results.json").read_text())
