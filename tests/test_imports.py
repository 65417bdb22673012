"""What importing the packages does and does not bring in."""

import subprocess
import sys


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
