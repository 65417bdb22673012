"""Every example in a docstring runs, and every public class and function has one."""

import doctest
import importlib
import pkgutil
import runpy
from pathlib import Path

import matplotlib
import pytest
import torch
from matplotlib import pyplot

import wetcow_torch

ROOT = Path(__file__).parents[1]
FOLDERS = {"wetcow_torch": ROOT / "wetcow_torch", "wetcow_training": ROOT / "training"}
# Found by their text, since some modules can be imported only where Triton is installed.
MODULES = [
    ".".join([package, *path.relative_to(folder).with_suffix("").parts]).removesuffix(".__init__")
    for package, folder in FOLDERS.items()
    for path in sorted(folder.rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]
REFERENCE = runpy.run_path(str(ROOT / "docs/site/hooks.py"))["public_names"]()
PUBLIC = [name for names in REFERENCE.values() for name in names]


@pytest.fixture
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("module", MODULES)
def test_examples_give_what_they_show(module, scratch_folder):
    runner, report = doctest.DocTestRunner(verbose=False), []
    # With no globals, an example has to import what it uses, as its reader will.
    for docstring in doctest.DocTestFinder().find(importlib.import_module(module), globs={}):
        torch.manual_seed(0)
        runner.run(docstring, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example(name):
    assert doctest.DocTestParser().get_examples(pkgutil.resolve_name(name).__doc__ or "")


def test_the_reference_has_every_exported_name():
    exported = set()
    for name in wetcow_torch.__all__:
        members = getattr(getattr(wetcow_torch, name), "__all__", None)
        exported |= (
            {f"wetcow_torch.{name}.{each}" for each in members} if members else {f"wetcow_torch.{name}"}
        )
    assert exported == {name for name in PUBLIC if name.startswith("wetcow_torch.")}
    assert REFERENCE["wetcow_training"]
