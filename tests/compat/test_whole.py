"""A release's pickled modules, exported programs and ablated checkpoints give the same results now."""

import copy
from pathlib import Path

import pytest
import torch
from compat.whole import ABLATED, MODELS, PROGRAMS, outputs

from wetcow_training.classifier import Classifier

FOLDERS = {"whole-1"}


@pytest.fixture(params=sorted(FOLDERS))
def folder(request):
    return Path(__file__).with_name(request.param)


def test_every_folder_is_tested():
    assert {path.name for path in Path(__file__).parent.glob("whole-*")} == FOLDERS


def check(model, path):
    """Compare the model's outputs with those that were stored for its file, and return them."""
    arguments, expected = torch.load(path.with_name("calls.pt"), weights_only=True)[path.name]
    found = outputs(model, arguments)
    torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-4)
    return found


def check_gradients(model, found):
    found[0].square().sum().backward()
    assert all(each.grad is not None and each.grad.isfinite().all() for each in model.parameters())


@pytest.mark.parametrize("name", MODELS)
def test_a_pickled_module_gives_its_outputs_and_can_learn(folder, name):
    path = folder / f"{name}.pt"
    model = torch.load(path, weights_only=False)
    found = check(model, path)
    if name != "one-pass":
        check_gradients(model, found)


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("tied", "pruned")])
def test_a_pickled_module_can_be_stored_again(folder, name):
    path = folder / f"{name}.pt"
    model, new = torch.load(path, weights_only=False), MODELS[name]()
    check(copy.deepcopy(model), path)
    new.load_state_dict(model.state_dict())
    check(new, path)


@pytest.mark.parametrize("name", PROGRAMS)
def test_an_exported_program_gives_its_outputs_and_can_learn(folder, name):
    path = folder / f"{name}.pt2"
    program = torch.export.load(path)
    assert any(str(node.target).startswith("wetcow.") for node in program.graph.nodes)
    model = program.module()
    check_gradients(model, check(model, path))


@pytest.mark.parametrize("name", ABLATED)
def test_an_ablated_checkpoint_gives_its_scores(folder, name):
    path = folder / f"{name}.ckpt"
    check(Classifier.load_from_checkpoint(path), path)
