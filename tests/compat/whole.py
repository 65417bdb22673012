"""Modules pickled whole, exported programs and ablated checkpoints, which must open in every later release.

`python tests/compat/whole.py FOLDER` writes the fixtures of a new format. Existing ones are never rewritten.
Run it with the oldest torch that the project allows, since torch opens older files but not newer ones.
"""

import contextlib
import shutil
import sys
from pathlib import Path

import torch
from torch.nn.utils import prune

from wetcow_torch import (
    KuramotoLayer,
    LIFLayer,
    OnePassClassifier,
    WetcowCell,
    WetcowConv2d,
    WetcowLayer,
    wiring,
)
from wetcow_training.classifier import Classifier
from wetcow_training.main import main

MODELS = {
    "wetcow": lambda: WetcowLayer(2, 6, 2, bidirectional=True, dt=0.5, wiring=wiring.ring(3)),
    "plain": lambda: WetcowLayer(2, 4),
    "tied": lambda: WetcowLayer(2, 4, bidirectional=True),
    "pruned": lambda: WetcowCell(2, 6),
    "cell": lambda: WetcowCell(2, 4, bias=False),
    "kuramoto": lambda: KuramotoLayer(2, 4),
    "lif": lambda: LIFLayer(2, 5),
    "conv": lambda: WetcowConv2d(1, 4, 3),
    "one-pass": lambda: OnePassClassifier(2, wave_numbers=[1.0], directions=1),
}
# With "-timed", a program takes `dt`, which calls for another rule.
PROGRAMS = ("plain", "plain-timed", "kuramoto", "kuramoto-timed", "lif", "lif-timed", "conv")
ABLATED = [
    f"{network}-{ablation}"
    for network in ("recurrent", "lattice")
    for ablation in ("uncoupled", "real", "gate-only", "linear")
]


def outputs(model, arguments):
    result = model(*arguments)
    return list(result) if isinstance(result, tuple) else [result]


@torch.no_grad()
def call(model, *arguments):
    return arguments, outputs(model, arguments)


def build(name):
    """A model that has left its start values, and an input for it."""
    model = MODELS[name]()
    for parameter in model.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    if name == "tied":
        for key, parameter in model.cells[0].named_parameters():
            setattr(model.cells[1], key, parameter)
    if name == "pruned":
        for key in [key for key, _ in model.named_parameters() if key.startswith(("coupling", "depth"))]:
            prune.l1_unstructured(model, key, 0.4)
    if isinstance(model, WetcowConv2d | OnePassClassifier):
        return model, torch.rand(4, 1, 5, 5)
    return model, 2 * torch.randn((3, 2) if isinstance(model, WetcowCell) else (6, 3, 2))


def write_module(name):
    model, inputs = build(name)
    if name == "one-pass":
        model.fit(inputs, torch.tensor([0, 1, 0, 1]))
    torch.save(model, f"{name}.pt")
    return call(model, inputs)


def write_program(name):
    model, inputs = build(name.removesuffix("-timed"))
    arguments = (inputs, None, 2 * torch.rand(6, 3)) if name.endswith("-timed") else (inputs,)
    program = torch.export.export(model, arguments)
    for node in program.graph.nodes:  # Leave out where it was made.
        node.meta.pop("stack_trace", None)
    torch.export.save(program, f"{name}.pt2")
    return call(model, *arguments)


def write_checkpoint(name):
    network, ablation = name.split("-", 1)
    command = [
        "fit", f"--model.network={network}", f"--model.ablation={ablation}", "--model.hidden_size=2",
        f"--data.order={'image' if network == 'lattice' else 'rows'}", "--trainer.max_epochs=1",
        "--trainer.accelerator=cpu", "--trainer.logger=false", "--data.size=4", "--out=run",
    ]  # fmt: skip
    assert main(command) == 0
    shutil.move("run/best.ckpt", f"{name}.ckpt")
    shutil.rmtree("run")
    images = torch.rand(3, 1, 4, 4)
    model = Classifier.load_from_checkpoint(f"{name}.ckpt")
    return call(model, images if network == "lattice" else images[:, 0].clone())


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with contextlib.chdir(sys.argv[1]):
        torch.manual_seed(0)
        calls = {f"{name}.pt": write_module(name) for name in MODELS}
        calls |= {f"{name}.pt2": write_program(name) for name in PROGRAMS}
        calls |= {f"{name}.ckpt": write_checkpoint(name) for name in ABLATED}
        torch.save(calls, "calls.pt")
