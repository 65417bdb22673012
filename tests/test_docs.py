"""The snippets on each page of the manual run, in order, and its links lead somewhere.

A comment after a `print` is a claim about the values, and is checked. It is one of these, and words may
follow a colon:

    # (8, 25, 64)         Python literals, each number right to its last digit
    # [0.15, 0.3] ± 0.05  the same, within a tolerance
    # over 0.95           a bound on every value; or `under`
"""

import ast
import glob
import importlib
import io
import re
import shlex
import subprocess
import sys
import tokenize
from decimal import Decimal
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import torch
from c_kit import HAS_GCC
from idx_kit import write_idx_folder
from matplotlib import pyplot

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
    "identify": "--model.modes=1 --model.terms=1 --model.kind=triple",
    "simulate": "--duration=2",
    "calibrate": "--steps=1 --duration=10 --score_duration=200",
}
FILES = {"yaml": "mine.yaml", "c": "main.c"}
OTHER_PROGRAMS = ("make", "pip", "python", "tensorboard")


@pytest.fixture
def users_folder(tmp_path, monkeypatch):
    """The files that the pages take for granted."""
    monkeypatch.chdir(tmp_path)
    for name in ("mnist", "fashion-mnist"):
        write_idx_folder(Path("data", name), size=14)
    yield
    pyplot.close("all")


def plain(value):
    """Tensors, arrays and shapes as nested lists."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return [plain(each) for each in value] if isinstance(value, list | tuple) else value


def matches(value, node, source, tolerance):
    """Whether the value is the literal `node`, which was parsed from `source`."""
    if isinstance(node, ast.List | ast.Tuple):
        return (
            isinstance(value, list)
            and len(value) == len(node.elts)
            and all(matches(*pair, source, tolerance) for pair in zip(value, node.elts, strict=True))
        )
    claimed = ast.literal_eval(node)
    if isinstance(claimed, float) and not tolerance:
        tolerance = 10.0 ** Decimal(ast.get_source_segment(source, node)).as_tuple().exponent / 2
    return value == (pytest.approx(claimed, abs=tolerance) if tolerance else claimed)


def holds(comment, value):
    claim, value = comment.split(": ")[0], plain(value)
    if bound := re.fullmatch(r"(over|under) (\S+)", claim):
        return bool({"over": np.greater, "under": np.less}[bound[1]](value, float(bound[2])).all())
    source, _, tolerance = claim.partition(" ± ")
    try:
        return matches(value, ast.parse(source, mode="eval").body, source, float(tolerance or 0))
    except (SyntaxError, ValueError):
        # Words alone claim no value, but a number must not go unchecked.
        return not re.search(r"\d", claim)


def run_python(code, name, namespace):
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = {each.start[0]: each.string.lstrip("# ") for each in tokens if each.type == tokenize.COMMENT}
    claims = {
        node.lineno: comments[node.end_lineno]
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "print" and node.end_lineno in comments
    }
    compiled, unchecked = compile(code, name, "exec"), set(claims)

    def checking_print(*values, **options):
        print(*values, **options)
        if (line := sys._getframe(1).f_lineno) in claims:
            value = values[0] if len(values) == 1 else values
            assert holds(claims[line], value), f"{name} claims `{claims[line]}`, but prints {value}."
            unchecked.discard(line)

    namespace["print"] = checking_print
    exec(compiled, namespace)
    assert not unchecked, f"{name} never prints {[claims[line] for line in unchecked]}."


def run_line(line, monkeypatch):
    line, _, piped = line.removeprefix("srun ").partition(" < ")
    program, *args = shlex.split(line, comments=True)
    typed = Path(piped).read_text() if piped else ""
    if program in OTHER_PROGRAMS:
        return
    if program == "gcc" or program.startswith("./"):
        if HAS_GCC:
            done = subprocess.run([program, *args], input=typed, capture_output=True, text=True, check=True)
            assert not done.stderr and bool(done.stdout) == bool(piped)
        return
    monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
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
            run_python(code, page.name, namespace)
        elif language in FILES:
            Path(FILES[language]).write_text(code, encoding="utf-8")
        elif language not in ("math", "text"):
            for line in code.splitlines():
                run_line(line, monkeypatch)


@pytest.mark.parametrize(
    ("comment", "right", "wrong"),
    [
        ("0.730: in words", 0.7304, 0.731),
        ("(2, 3)", torch.Size([2, 3]), (2, 3, 1)),
        ("[-1, 2.0] ± 0.1", np.array([-1.05, 2.05]), [-1, 2.2]),
        ("over 0.9", torch.tensor([0.95, 1.0]), [0.95, float("nan")]),
        ("under 1", 0.5, 1),
        ("['slow']", np.array(["slow"]), ["fast"]),
    ],
)
def test_a_false_claim_is_caught(comment, right, wrong):
    code = f"print(\n    value\n)  # {comment}\n"
    run_python(code, "page", {"value": right})
    with pytest.raises(AssertionError, match="claims"):
        run_python(code, "page", {"value": wrong})


def test_a_number_in_a_vague_claim_is_refused():
    assert holds("the score", 1)
    assert not holds("near 1", 1)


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


def test_the_tables_are_those_of_the_result_files(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    wanted = importlib.import_module("tables").pages()
    stale = [path.name for path, text in wanted.items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "Run `python benchmarks/tables.py`."


def test_every_figure_in_the_readme_is_in_such_a_table():
    text = re.sub(r"```.*?```", "", PAGES[0].read_text(encoding="utf-8"), flags=re.DOTALL)
    rest, tables = re.subn(r"<!-- table: \w+ -->\n\n(\|.*\n)+", "", text)
    assert tables and re.findall(r"(?<!Python )\b\d+\.\d+", rest) == []
