"""Make every table from the result files: all of them in results/tables.md, and the short ones in the manual.

A page asks for a table with a line `<!-- table: NAME -->`, and the table below that line is replaced.
"""

import functools
import json
import re
from pathlib import Path
from statistics import mean

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks/results"
PAGES = ROOT / "README.md", ROOT / "docs/results.md"
# The UCR sets that no choice depends on.
HELD_OUT = """BME CBF Chinatown Coffee Herring InlineSkate Meat OliveOil Plane Rock ShapeletSim
SmoothSubspace SonyAIBORobotSurface1 SonyAIBORobotSurface2 Strawberry SwedishLeaf
SyntheticControl ToeSegmentation1 ToeSegmentation2 Trace TwoLeadECG UMD""".split()  # noqa: SIM905
# Each file of entries, with the script that writes it and what a reader must know.
NOTES = {
    "steps": "steps.py. The LIF head reads potentials as well as spikes. The GRU and the LSTM start with gates of "
    "long memory. The convolutions have no filter bank. HAPT's subjects all did the activities in one order, "
    "which a long crop can learn from. `recoveries` counts the times that a fit went back after it began to diverge.",
    "one_layer": "one_layer.py. On the state machines WETCOW also has `frequency_shift`.",
    "live": "live.py. The Flicker figures are development figures. The Cortex-M4 is emulated.",
    "step_numbers": "step_numbers.py. The GRU's filter bank is a GRU too, which can't start as tuned filters.",
    "systems": "systems.py. An error of 1e+09 or more is a run that went to infinity.",
    "archive": "archive.py. Only the sets in this script's HELD_OUT are a fair test.",
    "robustness": "archive.py --robustness. Development figures. Most of these sets are normalised.",
    "eeg": "eeg.py. Development figures, as means over each task's fits. The trained networks have only the first "
    "fit. pyRiemann has bands chosen for each task, and braindecode's networks have no tuning.",
    "keep_learning": "keep_learning.py. Development figures.",
    "heartbeats": "heartbeats.py. MiniRocket chose between two penalties on a split, as its own search is too slow.",
    "same_blocks": "same_blocks.py. Development figures, with no solved head. The blocks were designed with WETCOW "
    "in them, the other layers were not tuned, and WETCOW's lead over the GRU rests on Handwriting alone.",
    "raw_signals": "raw_signals.py. The GRU was not tuned. The spoken digits have the same speakers in both parts.",
    "images": "images.py. Settings and epochs were chosen on 6,000 validation images. Lattices' settings were chosen "
    "with WETCOW. On Fashion-MNIST each kind got the better of one layer and two, and WETCOW and the GRU four "
    "learning rates. On permuted MNIST each got two or three, and some did best at an end of that range. In "
    "one-pass-mnist-7, alignment sees the full-size image: `--data.size 7` is the result on 7×7 data. "
    "`--model.steps 0` has no oscillators.",
    "calibration": "calibration.py. Four subjects are fitted, and three are unseen. The defaults were chosen by "
    "leaving out each of the four in turn.",
    "large_data": "large_data.py. `peak` is a process's resident memory in GB.",
    "text_speed": "text_speed.py. The peers only parse, while we also find the columns' roles and check the values.",
}


@functools.cache
def entries(file):
    return json.loads((RESULTS / f"{file}.json").read_text(encoding="utf-8"))


def figures(file, prefix, key):
    return [x[key] for name, x in entries(file).items() if re.fullmatch(rf"{re.escape(prefix)}(/\d+)?", name) and key in x]


def cell(file, prefix, key, form=".3f"):
    """The mean over the seeds."""
    found = figures(file, prefix, key)
    lost = len(figures(file, prefix, "diverged"))
    if lost:
        found = [each for each in found if each]
    text = "" if not found else "runs away" if mean(found) >= 1e9 else format(mean(found), form)
    return text + f" ({lost} diverged)" * bool(lost)


def table(header, rows):
    lines = header, ["---"] + ["---:"] * (len(header) - 1), *rows
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def layers():
    names = {"wetcow": "WETCOW", "gru": "GRU", "lstm": "LSTM", "convolutions": "dilated convolutions"}
    names |= {"kuramoto": "Kuramoto (phase only)", "lif": "LIF (spiking)"}
    tasks = {"QTDB layer": "ECG as spikes, one layer", "QTDB encoder": "the same, three blocks"}
    tasks |= {"LUDB": "raw ECG", "HAPT": "motion, new subjects"}
    rows = ([title, *(cell("steps", f"test/{x}/{name}", "accuracy") for x in tasks)] for name, title in names.items())
    return table(["accuracy at each step", *tasks.values()], rows)


def one_layer():
    models = "WETCOW", "papers' equation", "GRU", "LSTM"
    tasks = {"fashion": "Fashion-MNIST by rows", "text": "text, bits a character (lower is better)"}
    tasks |= {x: x for x in ("parity", "sums modulo 5", "products in S3", "products in A5")}
    steps = [cell("steps", f"test/QTDB layer/{x}", "accuracy") for x in ("wetcow", models[1], "gru", "lstm")]
    rows = ([title, *(cell("one_layer", f"{name}/{x}/test", "test") for x in models)] for name, title in tasks.items())
    return table(["one layer and a linear head", "with mixing", *models[1:]], [["ECG as spikes", *steps], *rows])


def ablations():
    names = {"wetcow": "with mixing", "shifted": "and a frequency shift", "uncoupled": "no coupling"}
    names |= {"no-beta": "no β", "gate-only": "no β and no saturation", "papers' equation": "no mixing"}
    found = {title: figures("steps", f"test/QTDB layer/{name}", "accuracy") for name, title in names.items()}
    rows = ([title, f"{mean(x):.3f}", f"{min(x):.3f} to {max(x):.3f}"] for title, x in found.items())
    return table(["one layer on ECG as spikes", "accuracy", "three seeds"], rows)


def series():
    header, *lines = (x.split("\t") for x in (ROOT / "benchmarks/published.tsv").read_text().splitlines() if x[0] != "#")
    known = {x[0]: dict(zip(header, x, strict=False)) for x in lines}
    parts = HELD_OUT, [name for name in known if name not in HELD_OUT]
    tasks = {name.split("/")[0] for name in entries("eeg")}

    def ours(model):
        found = [[x for name in sets for x in figures("archive", f"{name}/{model}/0", "accuracy")] for sets in parts]
        cells = [f"{mean(x):.3f}" if len(x) == len(sets) else "" for x, sets in zip(found, parts, strict=True)]
        whole = model != "trained"
        return [*cells, f"{mean(mean(figures('eeg', f'{x}/{model}', 'score')) for x in tasks):.3f}" * whole]

    names = {"one-pass": "WETCOW, one pass", "trained": "WETCOW, trained", "minirocket": "MiniRocket", "pyriemann": "pyRiemann"}
    rows = [[title, *ours(name)] for name, title in names.items()]
    for name in (x for x in header if x.startswith(("HIVE", "HC2", "MultiRocket", "MR-"))):
        rows.append([f"{name}, published", *(f"{mean(float(known[x][name]) for x in sets):.3f}" for sets in parts), ""])
    titles = f"{len(parts[0])} held-out UCR sets", f"{len(parts[1])} development sets", "six EEG development tasks"
    return table(["mean score", *titles], rows)


def robustness():
    names = {"accuracy": "as they are", "noise 0.03": "with 3% of noise", "noise 0.1": "with 10% of noise"}
    names |= {"half rate, interpolated": "at half the rate", "gain 1.4": "with a gain of 1.4", "offset 0.5": "with an offset"}
    runs = [[x for name, x in entries("robustness").items() if f"/{model}/" in name] for model in ("one-pass", "minirocket")]
    rows = ([title, *(f"{mean(x[key] for x in own):.3f}" for own in runs)] for key, title in names.items())
    return table(["test series of 12 development sets", "one pass", "MiniRocket"], rows)


def heartbeats():
    keys = "accuracy", "N recall", "S recall", "V recall"
    names = [f"{a}/{b}" for b in ("unweighted", "balanced") for a in ("one-pass", "minirocket")]
    rows = ([x.replace("/", ", "), *(cell("heartbeats", f"{x}/all", key, ".2f") for key in keys)] for x in names)
    return table(["heartbeats of new patients", *keys], rows)


def forgetting():
    found = entries("keep_learning")
    rows = [["one pass, 12 sets of series", *(found["classes"][f"{x}, accuracy"] for x in ("one fit", "two at a time"))]]
    rows += [[f"one pass, {found['control']['sets']} of those sets", None, found["control"]["one pass, two at a time"]]]
    for name, title in ("wetcow", "a trained WETCOW layer"), ("gru", "a trained GRU"):
        rows.append([f"{title}, the same sets", *(found["control"][f"trained {name}, {x}"] for x in ("one fit", "two at a time"))])
    rows.append(["`OnePassClassifier`, 10,000 MNIST images", found["digits"]["one fit"], found["digits"]["two at a time"]])
    rows = [[title, *("" if x is None else f"{x:.3f}" for x in rest)] for title, *rest in rows]
    return table(["accuracy", "all classes at once", "two at a time"], rows)


def systems():
    models = {"wetcow": "WETCOW", "papers": "papers' equation", "linear": "linear modes", "gru": "GRU", "sysidentpy": "SysIdentPy"}
    names = {
        ("silverbox", "multisine, mV"): "Silverbox circuit, mV",
        ("silverbox", "arrow, mV"): "the same, driven harder, mV",
        ("tanks", "V"): "cascaded tanks, V",
        ("emps", "mm"): "EMPS drive, mm",
        ("amplifier-apa", "NMSE, dB"): "radio amplifier, dB",
    }
    rows = ([title, *(cell("systems", f"{name}/{x}", key, ".3g") for x in models)] for (name, key), title in names.items())
    return table(["error of a free run", *models.values()], rows)


def numbers():
    tasks = ("phase", "mean error, degrees", "linear"), ("heart-rate", "RMSE", "mean")
    titles = "a rhythm's phase in pink noise, degrees", "heart rate of new patients, RMSE"
    rows = (
        [title, *(cell("step_numbers", f"{name}/{x}", key, ".1f") for x in ("wetcow", "gru", plain))]
        for title, (name, key, plain) in zip(titles, tasks, strict=True)
    )
    return table(["error, live", "WETCOW", "GRU", "best linear filter; the mean"], rows)


def flicker():
    keys = "accuracy", "runs of one label for a true one", "events for a true one", "unfamiliar, test runs"
    rows = ([key, *(cell("live", f"flicker/{x}", key, ".2f") for x in ("raw", "filtered"))] for key in keys)
    return table(["live EEG", "raw", "filtered, 5 to 45 Hz"], rows)


def device():
    found = entries("live")["speed"] | {f"Cortex-M4, {key}": x for key, x in entries("live")["cortex"].items()}
    kept = (key for key in found if re.search("µs|C,.*difference|4, (flash|RAM|m...) ?", key) and "commit" not in key)
    rows = ([key, f"{found[key]:.3g}" if isinstance(found[key], float) else found[key]] for key in kept)
    return table(["the EEG model, for each sample", ""], rows)


TABLES = layers, one_layer, ablations, series, robustness, heartbeats, forgetting, systems, numbers, flicker, device


def everything():
    """Each file's entries, as means over their seeds."""
    parts = ["# Full tables\n\n`python benchmarks/tables.py` makes this page. Times are CPU seconds on one core.\n"]
    for file, note in NOTES.items():
        groups, kinds = {}, {}
        for name, entry in entries(file).items():
            if not name.startswith("tune/") and "/tune/" not in name:
                groups.setdefault(re.sub(r"/\d$", "", name), []).append(entry)
        for name, runs in groups.items():
            keys = tuple(key for key, x in runs[0].items() if isinstance(x, int | float) and key != "seed")
            cells = (f"{mean(x.get(key, 0) for x in runs):.5g}" for key in keys)
            kinds.setdefault(keys, []).append([name, *cells, len(runs), runs[0].get("commit", "")])
        machines = ", ".join(sorted({x.get("cpu", "") for x in entries(file).values()}))
        parts.append(f"## {file}.json\n\nOn {machines}, by {note}\n")
        parts += [table(["", *keys, "runs", "commit"], rows) for keys, rows in kinds.items()]
    for file in "forecast_etth1", "mortality_physionet":
        found, keys = entries(file), ("parameters", "cpu_seconds", "validation", "test", "test_mse", "test_mae")
        keys = [key for key in keys if key in found["rows"][0]]
        rows = ([x["model"], *(f"{mean(v) if isinstance(v := x[key], list) else v:.5g}" for key in keys)] for x in found["rows"])
        parts += [f"## {file}.json\n\nBy {file}.py, in {found['metric']}.\n", table(["", *keys], rows)]
    return "\n".join(parts)


def pages():
    """What each file should hold."""
    makers = {each.__name__: each for each in TABLES}

    def filled(page):
        asked = r"(<!-- table: (\w+) -->\n\n)(?:\|.*\n)*"
        return re.sub(asked, lambda x: x[1] + makers[x[2]](), page.read_text(encoding="utf-8"))

    return {page: filled(page) for page in PAGES} | {RESULTS / "tables.md": everything()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
