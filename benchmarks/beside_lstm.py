"""nn.LSTM's time over WetcowLayer's at equal parameters: on one thread and on two, with AVX2 and any AVX-512.

Each row is a process of its own, in which numba, oneDNN, MKL and torch are all held to the same instructions.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys

import torch
from records import saved
from speed import OURS, SHAPES, Column, Row
from timing import CPU, print_hardware, print_table

AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2",
    "ONEDNN_MAX_CPU_ISA": "AVX2",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
    "ATEN_CPU_CAPABILITY": "avx2",
}


def ratios(threads, seconds):
    torch.set_num_threads(threads)
    for mixing, shape in itertools.product((True, False), SHAPES[:4]):
        column = Column(shape, CPU, mixing)
        column.add("lstm", Row(torch.nn.LSTM))
        column.measure(seconds)
        yield f"{column._times['lstm'] / column._times[OURS]:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1.0, help="the least time for each cell")
    with saved(parser) as args:
        print_hardware()
        rows, command = [], [sys.executable, __file__, "--rows", str(args.seconds)]
        for name, limits in {torch.backends.cpu.get_cpu_capability(): {}, "AVX2": AVX2}.items():
            done = subprocess.run(command, env=os.environ | limits, stdout=subprocess.PIPE, check=True)
            for i, row in enumerate(json.loads(done.stdout), 1):
                rows += [[f"{name}, {i}, mixing", *row[:4]], [f"{name}, {i}, none", *row[4:]]]
        print_table(["instructions, threads, mixing", *SHAPES[:4]], rows)


if __name__ == "__main__" and sys.argv[1:2] == ["--rows"]:
    print(json.dumps([list(ratios(threads, float(sys.argv[2]))) for threads in (1, 2)]))
elif __name__ == "__main__":
    main()
