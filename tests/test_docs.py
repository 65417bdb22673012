"""The snippets on each page of the manual run, in order, and its links lead somewhere."""

import glob
import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import torch
from idx_kit import write_idx_folder
from scipy.io import savemat

import wetcow_torch
from wetcow_torch import papers
from wetcow_training.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
ONE_STEP = """
    --trainer.accelerator=cpu --trainer.devices=1 --trainer.num_nodes=1 --trainer.strategy=auto
    --trainer.sync_batchnorm=false --trainer.max_steps=1 --trainer.logger=false --model.hidden_size=4
"""
# Flags that make a command quick. The figures behind `reproduce` have tests of their own.
QUICK = {
    "fit": ONE_STEP,
    "compare": ONE_STEP,
    "one-pass": "--model.directions=1 --model.wave_numbers=[1]",
    "simulate": "--duration=2",
    "calibrate": "--steps=1 --duration=10 --score_duration=200",
}
OTHER_PROGRAMS = ("make", "pip", "python", "tensorboard")


@pytest.fixture
def users_folder(tmp_path, monkeypatch):
    """The files that the pages take for granted."""
    monkeypatch.chdir(tmp_path)
    for name in ("mnist", "fashion-mnist"):
        write_idx_folder(Path("data", name), size=14)
    np.savetxt("counts.csv", 1 - np.eye(3), delimiter=",")
    savemat("subject.mat", {"fibres": 1 - np.eye(3), "lengths": np.ones((3, 3))})
    np.savetxt("lengths.csv", 50 - 50 * np.eye(3), delimiter=",")
    for seed, name in enumerate(("ann", "bo", "cy", "hcp/train/1", "hcp/test/2")):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        np.save(f"{name}.npy", np.random.default_rng(seed).normal(size=(30, 3)))
    np.save("hcp/weights.npy", 1 - np.eye(3))
    threads = torch.get_num_threads()
    yield
    torch.set_num_threads(threads)


def run_line(line, monkeypatch):
    program, *args = shlex.split(line.removeprefix("srun "), comments=True)
    if program in OTHER_PROGRAMS:
        return
    assert program == "wetcow", line
    args = [match for arg in args for match in sorted(glob.glob(arg)) or [arg]]
    if args[0] == "reproduce":
        monkeypatch.setattr(papers, "reproduce", lambda *_: [papers.Finding("1", "r", "1", "1", True)])
    quick = "" if args[0] == "one-pass" and "--data.source" in args else QUICK.get(args[0], "")
    assert main([*args, *quick.split()]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run(page, users_folder, monkeypatch):
    matplotlib.use("Agg")
    namespace = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "yaml":
            Path("mine.yaml").write_text(code, encoding="utf-8")
        else:
            for line in code.splitlines():
                run_line(line, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_api_page_has_every_public_name_and_example():
    names = list(wetcow_torch.__all__)
    names += [each for name in names for each in getattr(getattr(wetcow_torch, name), "__all__", [])]
    names += [script.name for script in ROOT.glob("examples/*.py")]
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in names if f"`{name}`" not in text] == []
