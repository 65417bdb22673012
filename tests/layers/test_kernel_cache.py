"""The compiled code on disk is used only if it is whole and current, and runs on other processors."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import wetcow_torch
from wetcow_torch.solvers.cpu import cache


def add_one(number):
    return number + 1


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Whether a function that is defined anew has to be compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def run():
        function = cache.cached_jit()(add_one)
        assert function(1) == 2
        return bool(function.stats.cache_misses)

    return run


@pytest.mark.parametrize(
    "damage", [lambda x: b"", lambda x: x[:-9], lambda x: x[:999] + bytes([x[999] ^ 1]) + x[1000:]]
)
def test_a_damaged_entry_is_compiled_again_and_mended(compiles, tmp_path, damage):
    assert [compiles(), compiles()] == [True, False]
    (entry,) = tmp_path.rglob("*.nbc")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_two_pythons_that_share_a_folder_each_keep_their_own_entries(compiles, monkeypatch):
    ours = cache._ENVIRONMENT
    assert sys.version in ours
    found = []
    for environment in 2 * [ours, ("another Python", *ours[1:])]:
        monkeypatch.setattr(cache, "_ENVIRONMENT", environment)
        found.append(compiles())
    assert found == [True, True, False, False]


def test_a_full_disk_only_means_compiling(compiles, tmp_path, monkeypatch):
    def full(path, content):
        path.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert [compiles(), compiles()] == [True, True]
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_change_to_any_file_of_the_library_is_noticed(compiles, tmp_path, monkeypatch):
    library = shutil.copytree(
        cache._LIBRARY, tmp_path / "library", ignore=shutil.ignore_patterns("__pycache__")
    )
    assert Path(wetcow_torch.__file__).parent == cache._LIBRARY
    monkeypatch.setattr(cache, "_LIBRARY", library)
    monkeypatch.setattr(cache, "_source_digest", cache._source_digest.__wrapped__)
    assert [compiles(), compiles()] == [True, False]
    with (library / "dynamics" / "field.py").open("a") as file:
        file.write("\n")
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.slow
def test_code_for_a_processor_without_masks_equals_the_reference():
    code = """
import torch
from layer_kit import assert_same, lively, results
from wetcow_torch import WetcowLayer
layer, x = lively(WetcowLayer, 19, 74, backend="fused"), torch.randn(5, 13, 19, requires_grad=True)
fused = results(layer, x)
layer.backend = "reference"
assert_same(fused, results(layer, x), 1e-4)
"""
    environment = os.environ | {"NUMBA_CPU_NAME": "generic"}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment, cwd=Path(__file__).parents[1])
