"""FSDP2, in two real processes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="names the loopback interface")
@pytest.mark.slow
def test_sharded_cells_start_and_learn_as_whole_ones_do(tmp_path):
    script, environment = (
        Path(__file__).with_name("sharded_script.py"),
        os.environ | {"GLOO_SOCKET_IFNAME": "lo"},
    )
    ranks = [
        subprocess.Popen([sys.executable, script, rank, tmp_path / "store"], env=environment) for rank in "01"
    ]
    try:
        assert [rank.wait(240) for rank in ranks] == [0, 0]
    finally:
        for rank in ranks:
            rank.kill()
