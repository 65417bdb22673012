"""The models whose stored forms must open in every later release.

`python tests/compat/stored.py FOLDER` writes the fixtures of a new format. Existing ones are never rewritten.
"""

import contextlib
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import torch

from wetcow_torch import (
    KuramotoLayer,
    LIFLayer,
    OnePassClassifier,
    WetcowConv2d,
    WetcowEncoder,
    WetcowLayer,
    wiring,
)
from wetcow_training.classifier import Classifier
from wetcow_training.main import main

MODELS = {
    "wetcow": lambda: WetcowLayer(2, 8, 2, bidirectional=True, dt=0.5, wiring=wiring.ring(4)),
    "kuramoto": lambda: KuramotoLayer(2, 6),
    "lif": lambda: LIFLayer(2, 5),
    "conv": lambda: WetcowConv2d(1, 4, 3),
    "one-pass": lambda: OnePassClassifier(2, wave_numbers=[1.0], directions=1),
    "sparse": lambda: WetcowLayer(2, 8, wiring=wiring.ring(4, sparse=True)),
    "encoder": lambda: WetcowEncoder(2, 4, 2, strides=(2, 1)),
    "mixing": lambda: WetcowLayer(2, 8, mixing=3, frequency_shift=True),
}
_SMALL = ["--model.hidden_size=4", "--trainer.max_steps=4", "--trainer.logger=false"]
# Further checkpoints, each with its predictions for a file.
OTHERS = {
    "bank": ["one-pass", "--data.source=series.npz", "--model.hidden_size=32"],
    "regression": [
        "fit", "--data.source=rates.npz", "--data.task=regression", "--model.hidden_size=2",
        "--trainer.max_epochs=2", "--trainer.logger=false",
    ],
    "steps": ["fit", "--data.source=steps.npz", *_SMALL],
    "live": ["fit", "--data.source=steps.npz", "--model.causal=true", "--model.frame=2", *_SMALL],
    "live-layer": ["fit", "--config=live-layer", "--data.source=steps.npz", "--model.layer=lif", *_SMALL],
    "step-numbers": ["fit", "--data.source=steps.npz", "--data.task=regression", *_SMALL],
    "chosen": [
        "one-pass", "--data.source=series.npz", "--model.hidden_size=32", "--data.channels=2",
        "--model.class_weight=balanced",
    ],
    "more": ["one-pass", "--ckpt_path=bank", "--data.source=series.npz"],
    "several": ["fit", "--data.source=several.npz", "--data.task=regression", "--model.causal=true", *_SMALL],
    "system": ["identify", "--data.source=system.npz", "--model.modes=1", "--model.terms=2"],
}  # fmt: skip
FIT = [
    "fit", "--data.source=series.npz", "--model.hidden_size=6", "--trainer.max_epochs=3",
    "--trainer.accelerator=cpu", "--trainer.logger=false",
]  # fmt: skip


def source_for(name):
    return f"--data.source={'system' if name == 'system' else 'series'}.npz"


def outputs(model, arguments):
    result = model(**arguments) if "input" in arguments else model(arguments["images"])
    return list(result) if isinstance(result, tuple) else [result]


def write_state_dicts():
    stored = {}
    for name, build in MODELS.items():
        model, images = build(), torch.rand(4, 1, 5, 5)
        for parameter in model.parameters():
            parameter.data += 0.05 * torch.randn_like(parameter)
        if name == "one-pass":
            model.fit(images, torch.tensor([0, 1, 0, 1]))
        sequences = {"input": 2 * torch.randn(6, 2, 2)}
        calls = [sequences, sequences | {"dt": 2 * torch.rand(6, 2)}]
        with torch.no_grad():
            calls = [
                (x, outputs(model, x))
                for x in ([{"images": images}] if name in ("conv", "one-pass") else calls)
            ]
        stored[name] = {"state_dict": model.state_dict(), "calls": calls}
    torch.save(stored, "state_dicts.pt")


def write_run():
    rng = np.random.default_rng(0)
    x, y = rng.normal(3, 2, (24, 5, 2)).round(2), np.array(["rest", "=walk"] * 12)
    x[::5, 2, 0] = np.nan
    np.savez("series.npz", x=x, y=y, lengths=3 + np.arange(24) % 3, times=rng.random((24, 5)).cumsum(1))
    assert main([*FIT, "--out=whole"]) == 0
    assert main(["predict", "--ckpt_path=whole", "--data.source=series.npz", "--out=predictions.csv"]) == 0
    np.savez("rates.npz", **dict(np.load("series.npz")) | {"y": rng.normal(70, 9, 24)})
    np.savez("steps.npz", **dict(np.load("series.npz")) | {"y": (x[..., 1] > 3) + (x[..., 1] > 5) * 1})
    np.savez("several.npz", **dict(np.load("series.npz")) | {"y": 10 * x[..., ::-1]})
    np.savez("system.npz", u=(u := rng.normal(3, 2, (200, 2))), y=np.convolve(u.prod(1), [1, 0.5], "same"))
    for name, command in OTHERS.items():
        assert main([*command, f"--out={name}"]) == 0
        assert main(["predict", f"--ckpt_path={name}", source_for(name), f"--out={name}.csv"]) == 0
    Classifier.on_train_batch_start = lambda *_: signal.raise_signal(signal.SIGTERM)
    assert main([*FIT, "--out=stopped"]) == 143
    for path in Path().glob("*/*.ckpt"):  # Leave out where they were made.
        content = torch.load(path, weights_only=True)
        content["datamodule_hyper_parameters"]["source"] = "series.npz"
        torch.save(content, path)
    for path in [*Path().glob("*/config.yaml"), *Path().glob("*/.lock")]:
        path.unlink(missing_ok=True)
    shutil.move("whole/best.ckpt", "best.ckpt")
    torch.save(torch.load("whole/last.ckpt", weights_only=True)["state_dict"], "last_weights.pt")
    for name in OTHERS:
        shutil.move(f"{name}/best.ckpt", f"{name}.ckpt")
    for name in "whole", *OTHERS:
        shutil.rmtree(name)
    for name in "rates", "steps", "several":
        Path(f"{name}.npz").unlink()


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with contextlib.chdir(sys.argv[1]):
        torch.manual_seed(0)
        write_state_dicts()
        write_run()
