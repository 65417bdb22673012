"""The manual's short tables, from the result files. `tables.py` puts them into its pages."""

import csv
import functools
import json
import re
from pathlib import Path
from statistics import mean

RESULTS = Path(__file__).with_name("results")


@functools.cache
def entries(file):
    return json.loads((RESULTS / f"{file}.json").read_text(encoding="utf-8"))


def published():
    """Each archive set's part, and other methods' accuracies."""
    lines = Path(__file__).with_name("published.tsv").read_text().splitlines()
    return {row["set"]: row for row in csv.DictReader((x for x in lines if x[0] != "#"), delimiter="\t")}


def figures(file, prefix, key):
    """One for each seed or fit."""
    return [
        x[key] for name, x in entries(file).items() if re.fullmatch(rf"{re.escape(prefix)}(\D\d+)?", name)
    ]


def cell(file, prefix, key, form=".3f"):
    """The mean over the seeds. A run that diverged has an accuracy of 0, and is named."""
    found = figures(file, prefix, key)
    lost = found.count(0) * (key == "accuracy")
    return format(mean(x for x in found if x or not lost), form) + f" ({lost} diverged)" * bool(lost)


def table(header, rows):
    lines = header, ["---"] + ["---:"] * (len(header) - 1), *rows
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def layers():
    names = {"wetcow": "WETCOW", "gru": "GRU", "lstm": "LSTM", "convolutions": "dilated convolutions"}
    names |= {"kuramoto": "Kuramoto (phase only)", "lif": "LIF (spiking)"}
    tasks = {"QTDB layer": "ECG as spikes, one layer", "QTDB encoder": "the same, three blocks"}
    tasks |= {"LUDB": "raw ECG", "HAPT": "motion, new subjects"}
    rows = (
        [title, *(cell("steps", f"test/{task}/{name}", "accuracy") for task in tasks)]
        for name, title in names.items()
    )
    return table(["accuracy at each step", *tasks.values()], rows)


def one_layer():
    models = "WETCOW", "papers' equation", "GRU", "LSTM"
    tasks = {"fashion": "Fashion-MNIST by rows", "text": "text, in bits a character (lower is better)"}
    tasks |= {"parity": "parity", "sums modulo 5": "sums modulo 5"}
    tasks |= {"products in S3": "permutations of three", "products in A5": "even permutations of five"}
    names = "wetcow", models[1], "gru", "lstm"
    rows = [["ECG as spikes", *(cell("steps", f"test/QTDB layer/{x}", "accuracy") for x in names)]]
    for name, title in tasks.items():
        rows.append([title, *(cell("one_layer", f"{name}/{x}/test", "test") for x in models)])
    stays = {row["model"]: mean(row["test"]) for row in entries("mortality_physionet")["rows"]}
    names = "WETCOW with mixing", "WETCOW", "GRU"
    rows.append(["death in hospital, AUC", *(f"{stays[x]:.3f}" for x in names), ""])
    return table(["one layer and a linear head", "with mixing", *models[1:]], rows)


def ablations():
    names = {"wetcow": "with mixing", "shifted": "and a frequency shift", "uncoupled": "no coupling"}
    names |= {"no-beta": "no β", "gate-only": "no β and no saturation", "papers' equation": "no mixing"}
    found = {title: figures("steps", f"test/QTDB layer/{name}", "accuracy") for name, title in names.items()}
    rows = ([title, f"{mean(x):.3f}", f"{min(x):.3f} to {max(x):.3f}"] for title, x in found.items())
    return table(["one layer on ECG as spikes", "accuracy", "three seeds"], rows)


def speed():
    """The rows of two threads with AVX2, as `beside_lstm.py` printed them."""
    lines = (RESULTS / "beside_lstm.md").read_text(encoding="utf-8").splitlines()
    names = {"mixing": "with mixing", "none": "papers' equation"}
    header, _, *rows = (line.strip("| ").split(" | ") for line in lines if line.startswith("|"))
    rows = [[names[x[0].split(", ")[2]], *x[1:]] for x in rows if x[0].startswith("AVX2, 2,")]
    return table(["times `nn.LSTM`'s speed", *header[1:]], rows)


def series():
    known = {name: row for name, row in published().items() if row["HIVE-COTE 2"][0] in "01"}
    parts = [[name for name, row in known.items() if (row["part"] == "report") == x] for x in (True, False)]
    tasks = {name.split("/")[0] for name in entries("eeg")}

    def on_archive(model, sets):
        found = [x for name in sets for x in figures("archive", f"{name}/{model}", "accuracy")]
        return f"{mean(found):.3f}" if len(found) == len(sets) else ""

    def on_eeg(model):
        return f"{mean(mean(figures('eeg', f'{task}/{model}', 'score')) for task in tasks):.3f}"

    names = {"one-pass": "WETCOW, one pass", "trained": "WETCOW, trained"}
    names |= {"minirocket": "MiniRocket", "pyriemann": "pyRiemann"}
    rows = [
        [title, *(on_archive(name, sets) for sets in parts), on_eeg(name) * (name != "trained")]
        for name, title in names.items()
    ]
    for name in "HIVE-COTE 2", "MultiRocket-Hydra":
        means = (mean(float(known[x][name]) for x in sets) for sets in parts)
        rows.append([f"{name}, published", *(f"{x:.3f}" for x in means), ""])
    titles = f"{len(parts[0])} held-out UCR sets", f"{len(parts[1])} development sets"
    return table(["mean score", *titles, "six EEG development tasks"], rows)


def robustness():
    names = {"accuracy": "as they are", "noise 0.03": "with 3% of noise", "noise 0.1": "with 10% of noise"}
    names |= {"half rate, interpolated": "at half the rate", "offset 0.5": "with an offset"}
    found = entries("robustness").items()
    runs = [[x for name, x in found if f"/{model}/" in name] for model in ("one-pass", "minirocket")]
    rows = ([title, *(f"{mean(x[key] for x in own):.3f}" for own in runs)] for key, title in names.items())
    return table(["test series of 12 development sets", "one pass", "MiniRocket"], rows)


def heartbeats():
    keys = "accuracy", "N recall", "S recall", "V recall"
    names = [f"{a}/{b}" for b in ("unweighted", "balanced") for a in ("one-pass", "minirocket")]
    rows = (
        [name.replace("/", ", "), *(cell("heartbeats", f"{name}/all", key, ".2f") for key in keys)]
        for name in names
    )
    return table(["heartbeats of new patients", *keys], rows)


def heart_rate():
    names = {"one-pass": "one pass", "compare --layers wetcow": "trained"}
    for layer, title in ("wetcow", "WETCOW"), ("gru", "GRU"):
        names[f"compare --layers {layer} --model.solved_head false"] = f"{title}, with no solved head"
    cells = (cell("raw_signals", f"heart-rate/{name}", "test_rmse", ".1f") for name in names)
    return table(["", *names.values()], [["RMSE, beats a minute", *cells]])


def forgetting():
    found, turns = entries("keep_learning"), ("one fit", "two at a time")
    control, rows = found["control"], {}
    rows["one pass, 12 sets of series"] = [found["classes"][f"{x}, accuracy"] for x in turns]
    rows[f"one pass, {control['sets']} of those"] = [control[f"one pass, {x}"] for x in turns]
    for name, title in ("wetcow", "WETCOW layer"), ("gru", "GRU"):
        rows[f"a trained {title}, the same"] = [control[f"trained {name}, {x}"] for x in turns]
    rows["`OnePassClassifier`, 10,000 MNIST images"] = [found["digits"][x] for x in turns]
    cells = ([title, *(f"{x:.3f}" for x in both)] for title, both in rows.items())
    return table(["accuracy", "all classes at once", "two at a time"], cells)


def systems():
    models = {"wetcow": "WETCOW", "papers": "papers' equation", "linear": "linear modes"}
    models |= {"gru": "GRU", "sysidentpy": "SysIdentPy"}
    names = {
        ("silverbox", "multisine, mV"): "Silverbox circuit, mV",
        ("silverbox", "arrow, mV"): "the same, driven harder, mV",
        ("tanks", "V"): "cascaded tanks, V",
        ("emps", "mm"): "positioning drive, mm",
        ("amplifier-apa", "NMSE, dB"): "radio amplifier, dB",
    }
    rows = (
        [title, *(cell("systems", f"{name}/{x}", key, "#.3g").rstrip(".") for x in models)]
        for (name, key), title in names.items()
    )
    return table(["error of a free run", *models.values()], rows)


def numbers():
    tasks = {
        "a rhythm's phase in pink noise, degrees": ("phase", "mean error, degrees", "linear"),
        "heart rate of new patients, RMSE": ("heart-rate", "RMSE", "mean"),
    }
    rows = (
        [title, *(cell("step_numbers", f"{name}/{x}", key, ".1f") for x in ("wetcow", "gru", plain))]
        for title, (name, key, plain) in tasks.items()
    )
    return table(["error, live", "WETCOW", "GRU", "baseline"], rows)


def flicker():
    names = {
        "accuracy": "accuracy",
        "runs of one label for a true one": "runs of one label, for each true event",
        "events for a true one": "events, for each true one",
        "unfamiliar, test runs": "share of steps that are called unfamiliar",
        "unfamiliar, a dead channel": "the same, with a dead channel",
    }
    rows = (
        [title, *(cell("live", f"flicker/{x}", key, ".2f") for x in ("raw", "filtered"))]
        for key, title in names.items()
    )
    return table(["live EEG", "raw", "filtered, 5 to 45 Hz"], rows)


def device():
    speed, board = entries("live")["speed"], entries("live")["cortex"]
    times = {"stream": "`stream`", "a bare nn.GRU": "a bare `nn.GRU`, 32 wide"}
    times |= {"ONNX Runtime": "ONNX Runtime", "C, default": "C"}
    rows = [[f"{title}, µs a sample", f"{speed[f'{key}: µs']:.1f}"] for key, title in times.items()]
    rows += [
        ["Cortex-M4, instructions a sample", f"{board['mean instructions']:,}"],
        ["the same, at the end of a frame", f"{board['most instructions']:,}"],
        *([f"Cortex-M4, kB of {x}", f"{board[f'{x}, bytes'] / 1000:.1f}"] for x in ("flash", "RAM")),
    ]
    return table([f"the EEG model, of {board['parameters']:,} parameters", ""], rows)


def brains():
    keys = "linear diffusion", "network, coupling only", "fitted network", "training subjects' mean"
    rows = (
        [key, *(cell("calibration", name, f"{key}, test", ".2f") for name in ("default", "shuffled"))]
        for key in keys
    )
    return table(["correlation with unseen subjects", "true connectome", "shuffled connectome"], rows)
