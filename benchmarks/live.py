"""A causal model as a device would run it: EEG, events, the stream's speed, and the C file.

    python benchmarks/live.py FOLDER [flicker] [speed] [cortex]

FOLDER has Flicker_TRAIN.npz and Flicker_TEST.npz, whose figures are development figures. `speed` needs gcc
and onnxruntime, and a quiet machine. `cortex` needs gcc-arm-none-eabi and qemu-system-arm.

The EEG is by Barachant and NeuroTechX. The Cortex-M4 is emulated.
"""

import argparse
import functools
import pickle
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import torch
from records import RESULTS, Record
from scipy import signal

from wetcow_torch import WetcowLayer
from wetcow_training.estimators import WetcowStepClassifier
from wetcow_training.networks.sizes import count_parameters
from wetcow_training.step_picture import runs

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import c_kit

# With the loop order that lets a compiler use vector instructions, and sizes that it knows.
GRU = """#include <math.h>
#define NET_INPUTS {0}
#define NET_OUTPUTS {1}
typedef struct {{ float h[{1}]; }} net_state;
static float w[{0}][3 * {1}], u[{1}][3 * {1}], b[2][3 * {1}];
static void net_reset(net_state *s) {{
    for (int i = 0; i < 3 * {1}; i++) {{
        for (int j = 0; j < {1}; j++) u[j][i] = 0.1f * sinf(i * 7 + j * j), s->h[j] = 0;
        for (int j = 0; j < {0}; j++) w[j][i] = 0.3f * cosf(i * 3 + j), b[j % 2][i] = 0.1f * sinf(i);
    }}
}}
static void net_step(net_state *s, const float *x, float *out) {{
    float p[3 * {1}], q[3 * {1}];
    for (int i = 0; i < 3 * {1}; i++) p[i] = b[0][i], q[i] = b[1][i];
    for (int j = 0; j < {0}; j++) for (int i = 0; i < 3 * {1}; i++) p[i] += w[j][i] * x[j];
    for (int j = 0; j < {1}; j++) for (int i = 0; i < 3 * {1}; i++) q[i] += u[j][i] * s->h[j];
    for (int i = 0; i < {1}; i++) {{
        float r = 1 / (1 + expf(-p[i] - q[i])), z = 1 / (1 + expf(-p[{1} + i] - q[{1} + i]));
        float n = tanhf(p[2 * {1} + i] + r * q[2 * {1} + i]);
        out[i] = s->h[i] = n + z * (s->h[i] - n);
    }}
}}
"""


def load(folder, part, filtered=False):
    with np.load(folder / f"Flicker_{part}.npz") as file:
        x, y = file["x"].astype(np.float32), file["y"].astype(int)
    band = signal.butter(4, [5, 45], "band", fs=256, output="sos")
    return signal.sosfilt(band, x, axis=1).astype(np.float32) if filtered else x, y


def fitted(args, filtered=False, seed=0):
    if not (kept := args.models / f"flicker-{filtered}-{seed}.pickle").exists():
        model = WetcowStepClassifier(True, random_state=seed).fit(*load(args.folder, "TRAIN", filtered))
        kept.write_bytes(pickle.dumps(model))
    return pickle.loads(kept.read_bytes())


def flicker(args, filtered, seed):
    model, (x, y) = fitted(args, filtered, seed), load(args.folder, "TEST", filtered)
    true = sum((each[runs(each)[0]] >= 0).sum() for each in y)
    found = {"accuracy": model.score(x, y), "held-out accuracy": model.validation_score_}
    found["events for a true one"] = float(sum(map(len, model.predict_events(x))) / true)
    found["runs of one label for a true one"] = float(
        sum(len(runs(each)[0]) for each in model.predict(x)) / true
    )
    found["shortest event, ms"] = model.event_rule_[0] / 0.256
    dead, noise = (
        x.copy(),
        x.mean(1, keepdims=True) + x.std(1, keepdims=True) * np.random.default_rng(0).normal(size=x.shape),
    )
    dead[:, 10_000:, 0] = dead[:, 9999:10_000, 0]
    for name, own in ("test runs", x), ("a dead channel", dead), ("white noise", noise):
        found[f"unfamiliar, {name}"] = float(np.mean(model.familiarity(own)[:, 10_000:] < 0.05))
    return found


def microseconds(job, count):
    return 1e6 * min(timeit.repeat(job, number=1, repeat=5, timer=time.process_time)) / count


def speed(args, folder):
    import onnxruntime

    model, rng = fitted(args), np.random.default_rng(0)
    x = np.resize(load(args.folder, "TEST")[0], (10**6, 5))
    x[rng.random(x.shape) < 0.001] = x[500_000:500_300] = np.nan
    exact, some, gru, found = model.stream(x)[0], x[:2048], torch.nn.GRU(5, 32), {"frame": model.frame_}
    for name, compact in ("floats", False), ("default", None):
        model.export_c(folder / "net.h", compact)
        run = c_kit.compiled(folder)
        found[f"C, {name}: largest difference from stream"] = f"{np.abs(run(x) - exact).max():.1e}"
        found[f"C, {name}: µs"] = microseconds(functools.partial(run, x[:50_000]), 50_000)
    model.export_onnx(folder / "net.onnx", model.frame_)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(folder / "net.onnx", options)

    def through(step, chunks, state=None):
        for chunk in chunks:
            state = step(chunk, state)[1]

    jobs = {
        "stream": (model.stream, list(some[:, None])),
        "a bare nn.GRU": (gru, list(torch.randn(2048, 1, 1, 5))),
        "ONNX Runtime": (
            lambda chunk, state: session.run(None, {"chunk": chunk, "state": state}),
            list(some.reshape(-1, 1, model.frame_, 5)),
            model.network_.initial_state().numpy(),
        ),
    }
    with torch.no_grad():
        found |= {
            f"{name}: µs": microseconds(functools.partial(through, *job), 2048) for name, job in jobs.items()
        }
    noise = rng.normal(size=(100_000, 5))
    for width, mixing in (56, 0), (44, True):
        (layer := WetcowLayer(5, width, mixing=mixing)).export_c(folder / "net.h")
        name = f"C, one layer of {count_parameters(layer)} parameters{' with mixing' * mixing}: µs"
        found[name] = microseconds(functools.partial(c_kit.compiled(folder), noise), len(noise))
    (folder / "net.h").write_text(GRU.format(5, 24))
    name = f"C, a GRU of {count_parameters(torch.nn.GRU(5, 24))} parameters: µs"
    return found | {name: microseconds(functools.partial(c_kit.compiled(folder), noise), len(noise))}


def cortex(args, folder):
    model, x = fitted(args), load(args.folder, "TEST")[0][0, :64]
    model.export_c(folder / "net.h")
    answers, found = c_kit.on_cortex(folder, x)
    found["largest difference from stream"] = f"{np.abs(answers - model.stream(x)[0]).max():.1e}"
    version = subprocess.run(["arm-none-eabi-gcc", "-dumpversion"], capture_output=True, text=True).stdout
    return found | {"parameters": count_parameters(model.network_), "gcc": version.strip()}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("jobs", nargs="*", default=["flicker", "speed", "cortex"])
    parser.add_argument("--models", type=Path, help="a folder that keeps the fitted models between runs")
    parser.add_argument("--out", type=Path, default=RESULTS / "live.json")
    args = parser.parse_args()
    record = Record(args.out)
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        args.models = args.models or Path(folder)
        for seed in range(3 * ("flicker" in args.jobs)):
            for name in "raw", "filtered":
                record.get(
                    f"flicker/{name}/{seed}", functools.partial(flicker, args, name == "filtered", seed)
                )
        for job in (each for each in (speed, cortex) if each.__name__ in args.jobs):
            record.get(job.__name__, functools.partial(job, args, Path(folder)))


if __name__ == "__main__":
    main()
