"""Imports point one way, as docs/architecture.md says. Those inside functions count too."""

import ast
import functools
import graphlib
import importlib.util
import re
from pathlib import Path

import wetcow_torch

ROOT = Path(__file__).parents[1]
PACKAGES = {"wetcow_torch": ROOT / "wetcow_torch", "wetcow_training": ROOT / "training"}
# The parts of the library that each of these parts may import, beside itself, _checks and _types.
MAY_IMPORT = {
    "_files": set(),
    "dynamics": set(),
    "solvers": {"dynamics"},
    "device": {"solvers"},
    "layers": {"device", "dynamics", "solvers"},
    "systems": {"_files", "layers", "solvers"},
    "simulation": {"dynamics", "solvers"},
    "one_pass": {"dynamics", "layers", "solvers", "theory"},
}
# The same for the subpackages of readers. All may import the modules beside them, which import none of them.
READERS_MAY_IMPORT = {
    "wetcow_torch._files.": {"text": set(), "matrices": {"text"}},
    "wetcow_training.files.": {"tables": set(), "series": {"tables"}},
}
# What training may import beside the public modules. Both packages are released together.
OPEN_TO_TRAINING = {
    "_files",
    "device.c",
    "device.interpreter",
    "device.layers",
    "device.program",
    "layers.ablations",
    "layers.conv",
    "layers.encoder",
    "layers.inputs",
    "layers.lif",
    "layers.recurrent",
    "layers.tuning",
    "one_pass.series.batch",
    "one_pass.series.features",
    "one_pass.series.method",
    "one_pass.series.portable",
    "one_pass.series.read_out",
    "one_pass.series.single_bank",
    "papers",
    "solvers.cpu.cache",
    "systems.modes",
    "systems.records",
    "systems.search",
}


@functools.cache
def imports():
    """Each module of the two packages, and the modules that it imports."""
    files = {
        ".".join([package, *path.relative_to(folder).with_suffix("").parts]): path
        for package, folder in PACKAGES.items()
        for path in folder.rglob("*.py")
    }
    found = {name.removesuffix(".__init__"): set() for name in files}
    for name, path in files.items():
        targets = found[name.removesuffix(".__init__")]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                targets.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), name.rpartition(".")[0]
                )
                names = [f"{base}.{alias.name}" for alias in node.names]
                targets.update(each if each in found else base for each in names)
    return found


def edges(source_prefix, target_prefix):
    return [
        (source, target)
        for source, targets in imports().items()
        for target in targets
        if source.startswith(source_prefix) and target.startswith(target_prefix)
    ]


def part(module):
    """Such as "solvers" for wetcow_torch.solvers.cpu.plan, and "" for the package itself."""
    return [*module.split("."), ""][1]


def test_the_architecture_page_accounts_for_every_source_file():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").partition("## Every source file")[2]
    for text, root in zip(page.split("These are in `training/`"), PACKAGES.values(), strict=True):
        rows = (re.findall(r"`([\w./]+)`", line) for line in text.splitlines() if line.startswith("| `"))
        listed = {root / folder / f"{name}.py" for folder, *names in rows for name in names}
        assert listed == {path for path in root.rglob("*.py") if path.name != "__init__.py"}


def test_no_imports_form_a_circle():
    graphlib.TopologicalSorter(imports()).prepare()  # its CycleError names the modules


def test_the_core_imports_only_what_lies_below_it():
    assert not [
        (source, target)
        for name, allowed in MAY_IMPORT.items()
        for source, target in edges(f"wetcow_torch.{name}", "wetcow_torch")
        if part(target) not in {name, "_checks", "_types", *allowed}
    ]


def test_the_readers_import_only_what_lies_below_them():
    for readers, allowed in READERS_MAY_IMPORT.items():
        pairs = {(source.split(".")[2], target.split(".")[2]) for source, target in edges(readers, readers)}
        assert pairs
        assert not [
            (source, target)
            for source, target in pairs
            if target in allowed and target not in {source, *allowed.get(source, ())}
        ]


def test_the_library_names_no_flag_of_the_command():
    flag = re.compile(r"--(data|model|trainer)\.|--(out|config|ckpt_path)\b")
    paths = PACKAGES["wetcow_torch"].rglob("*.py")
    assert not [path.name for path in paths if flag.search(path.read_text(encoding="utf-8"))]


def test_the_library_knows_nothing_of_training():
    assert not edges("wetcow_torch", ("wetcow_training", "lightning"))


def test_training_imports_only_the_modules_that_are_open_to_it():
    found = {target.partition(".")[2] for _, target in edges("wetcow_training", "wetcow_torch")}
    found = {"_files" if name.startswith("_files.") else name for name in found}
    assert found - {"", *wetcow_torch.__all__} == OPEN_TO_TRAINING


def test_training_imports_no_name_that_a_library_module_keeps_to_itself():
    names = [
        (path.name, alias.name)
        for path in PACKAGES["wetcow_training"].rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("wetcow_torch")
        for alias in node.names
    ]
    assert names
    assert not [(file, name) for file, name in names if name.startswith("_")]
