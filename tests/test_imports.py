"""What importing the packages does and does not bring in."""

import subprocess
import sys
from pathlib import Path

import pytest

STORED = Path(__file__).parent / "compat" / "format-2"
SOURCE = f"--data.source={STORED / 'series.npz'}"
FOR_TRAINING = {"lightning", "torchmetrics", "torchvision", "torch._dynamo"}


def run(code):
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_library_is_light_and_a_meta_device_does_not_spoil_torchdiffeq():
    run("""
import sys, torch, wetcow_torch
assert not {"numba", "triton.language", "matplotlib", "lightning"} & set(sys.modules)
with torch.device("meta"):
    wetcow_torch.WetcowLayer(1, 2, solver="dopri5")
assert wetcow_torch.WetcowLayer(1, 2, solver="dopri5")(torch.ones(2, 1))[0].isfinite().all()
""")


def run_commands(commands, without):
    run(f"""
import sys
from wetcow_training.main import main
assert not any(map(main, {commands!r}))
assert not (found := {without!r} & set(sys.modules)), found
""")


def test_predict_imports_nothing_that_trains_or_draws(tmp_path):
    commands = [
        [
            "predict",
            f"--ckpt_path={STORED / name}.ckpt",
            SOURCE,
            "--threads=1",
            f"--out={tmp_path / name}.csv",
        ]
        for name in ("best", "bank", "regression")
    ]
    run_commands(commands, without=FOR_TRAINING | {"matplotlib", "sklearn"})


def test_one_pass_and_its_checkpoint_need_no_lightning(tmp_path):
    fit = ["one-pass", SOURCE, "--model.hidden_size=16", f"--out={tmp_path / 'run'}"]
    predict = ["predict", f"--ckpt_path={tmp_path / 'run'}", SOURCE, f"--out={tmp_path / 'labels'}"]
    run_commands([fit, predict], without=FOR_TRAINING | {"sklearn"})
    assert (tmp_path / "run" / "reliance.png").exists()


@pytest.mark.parametrize("collecting", [True, False])
def test_the_estimators_are_light_and_leave_the_collector_as_it_was(collecting):
    run(f"""
import gc, sys
gc.enable() if {collecting} else gc.disable()
from wetcow_training.estimators import WetcowClassifier
assert not (found := {FOR_TRAINING | {"matplotlib", "numba"}!r} & set(sys.modules)), found
assert gc.isenabled() == {collecting} and not gc.get_freeze_count()
""")
