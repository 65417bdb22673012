"""MkDocs hooks, which let the same Markdown read well in the repository and on the site.

The README becomes the home page, and the names in ``api.md`` become the reference. A file or folder outside
``docs/`` that a page links to is put under ``repository/``. A ``math`` block becomes MathML, which needs
no script.
"""

import os
import posixpath
import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
LOCAL_LINK = re.compile(r"^```.*?^```|\]\((?!\w+:)([^)#\s]+)", re.MULTILINE | re.DOTALL)  # skips code
MATH = re.compile(r"^```math\n(.*?)^```", re.MULTILINE | re.DOTALL)
PICTURES = (".png", ".svg")
DOCSTRING_ONLY = "{members: false, show_root_heading: false, show_root_toc_entry: false}"

_packages = TemporaryDirectory()


def public_names() -> dict[str, list[str]]:
    """The full name of each class and function in the tables of ``api.md``, by reference page."""
    pages: dict[str, list[str]] = {}
    for section in (DOCS / "api.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        if not (heading := re.match(r"`(\w+)`\n", section)):
            continue
        package = heading[1]
        for header, rows in re.findall(r"^\| (name|module) \|.*\n((?:\|.*\n)+)", section, re.MULTILINE):
            for row in rows.splitlines()[1:]:
                first, second = (re.findall(r"`([\w.]+)`", cell) for cell in row.split("|")[1:3])
                page, names = (package, first) if header == "name" else (f"{package}.{first[0]}", second)
                pages.setdefault(page, []).extend(f"{page}.{name}" for name in names)
    return pages


@event_priority(100)  # before mkdocstrings reads its options
def on_config(config: MkDocsConfig) -> None:
    # The docstrings are read without importing anything, so training/ needs the name that it installs under.
    copy = Path(_packages.name, "wetcow_training")
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(ROOT / "training", copy, ignore=shutil.ignore_patterns("__pycache__"))
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [str(ROOT), _packages.name]

    reference = next(section["Reference"] for section in config.nav if "Reference" in section)
    reference += [{page: f"reference/{page}.md"} for page in public_names()]


def on_files(files: Files, config: MkDocsConfig) -> None:
    for page, names in public_names().items():
        entries = [f"::: {name}\n    options: {{heading: {name.split('.', 1)[1]}}}" for name in names]
        text = "\n\n".join([f"# {page}", f"::: {page}\n    options: {DOCSTRING_ONLY}", *entries])
        files.append(File.generated(config, f"reference/{page}.md", content=text))

    waiting = [DOCS / file.src_uri for file in files.documentation_pages() if not file.generated_by]
    waiting += [ROOT / "README.md", ROOT / "CONTRIBUTING.md"]
    done = set()
    while waiting:
        if (path := waiting.pop()) in done:
            continue
        done.add(path)
        content, linked = (path.read_bytes(), []) if path.suffix in PICTURES else _relinked(path)
        waiting += [target for target in linked if not target.is_relative_to(DOCS)]
        if old := files.get_file_from_path(_address(path)):
            files.remove(old)
        files.append(File.generated(config, _address(path), content=content))


def on_page_markdown(markdown: str, **_: Any) -> str:
    def unescape_code(row: re.Match[str]) -> str:
        """In a table, GitHub needs a bar in code escaped, and MkDocs would show the backslash."""
        return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0])

    markdown = re.sub(r"^\|.*", unescape_code, markdown, flags=re.MULTILINE)
    return MATH.sub(lambda math: f'<div class="equation">{convert(math[1], display="block")}</div>', markdown)


def _address(path: Path) -> str:
    """Where a file or folder of the repository is on the site."""
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    address = "repository/" + "/".join(part.lstrip(".") for part in path.relative_to(ROOT).parts)
    return address if path.suffix in (".md", *PICTURES) else f"{address}.md"


def _as_markdown(path: Path) -> str:
    title = f"# `{path.relative_to(ROOT).as_posix()}`\n\n"
    if path.is_dir():
        names = sorted(each.name for each in path.iterdir() if not each.name.startswith((".", "__")))
        return title + "\n".join(f"- [`{name}`]({name})" for name in names)
    try:
        text = path.read_text(encoding="utf-8")
    except UnicodeDecodeError:
        return f"{title}This file is not text. It is in the repository."
    return text if path.suffix == ".md" else f"{title}````{path.suffix[1:]}\n{text}\n````"


def _relinked(path: Path) -> tuple[str, list[Path]]:
    """The page for ``path``, with its links as the site needs them, and the paths that they lead to."""
    linked = []

    def relink(link: re.Match[str]) -> str:
        if link[1] is None:
            return link[0]
        target = Path(os.path.normpath((path if path.is_dir() else path.parent) / link[1]))
        if not (target.exists() and target.is_relative_to(ROOT)):
            raise PluginError(f"{path.relative_to(ROOT)} links to {link[1]}, which is not in the repository.")
        linked.append(target)
        return "](" + posixpath.relpath(_address(target), posixpath.dirname(_address(path)) or ".")

    text = _as_markdown(path)
    return LOCAL_LINK.sub(relink, text) if path.is_dir() or path.suffix == ".md" else text, linked
