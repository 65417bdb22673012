"""Images, from the configs that ship. ROOT has the folders mnist and fashion-mnist.

    python benchmarks/images.py ROOT

MNIST is by LeCun, Cortes and Burges, and Fashion-MNIST by Xiao, Rasul and Vollgraf. Settings and epochs were
chosen on 6,000 validation images. All layers get the same data, epochs and number of parameters, and none has
mixing.

- On Fashion-MNIST each kind got the better of one layer and two. WETCOW and the GRU got four learning rates.
- On permuted MNIST each got two or three rates. Kuramoto, the GRU and the LSTM did best at an end of that
  range, so a wider search may lift them.
- The lattices' settings were chosen with WETCOW, and the other units take them unchanged.
- In one-pass-mnist-7, alignment sees the full-size image. `--data.size 7` is the result on 7×7 data.
  `--model.steps 0` has no oscillators.

Table I of the memory-and-learning paper gives no algorithm. For 7×7 images it claims 0.9986 on MNIST and
0.9742 on Fashion-MNIST with training, and 0.9858 to 0.9883 and 0.9385 without. We reach none of these on 7×7
data.
"""

import argparse
import functools
from pathlib import Path
from statistics import mean

from commands import scores
from dropped_samples import COLUMNS, dropped_scores
from records import RESULTS, Record
from timing import print_table

NAMES = {
    "wetcow": "WETCOW",
    "kuramoto": "Kuramoto",
    "lif": "LIF",
    "gru": "GRU",
    "lstm": "LSTM",
    "relu": "ReLU",
}
RECURRENT = "wetcow", "kuramoto", "lif", "gru", "lstm"
FIGURES = ["parameters", "seconds", "accuracy"]
ABLATIONS = {
    "real": "the coupling's phase delays",
    "gate-only": "the modes' own nonlinearity, α and β",
    "uncoupled": "the coupling",
    "linear": "α and β, and also the input's shift of γ",
}
ONE_PASS = (
    "one-pass-mnist",
    "one-pass-fashion-mnist",
    "one-pass-mnist-7",
    "one-pass-mnist --data.size 7",
    "one-pass-fashion-mnist-7",
    "one-pass-mnist --model.steps 2 --model.coupling 0.5",
)


def figures(entry):
    return [f"{entry['parameters']:,}", f"{entry['train_seconds']:,.0f}", f"{entry['test_accuracy']:.4f}"]


def one_pass(run):
    rows = []
    for config in ONE_PASS:
        command = f"one-pass --config {config}"
        without = "" if "--model.steps" in config else figures(run(f"{command} --model.steps 0"))[-1]
        rows.append([f"`{config}`", *figures(run(command)), without])
    print_table(["config", *FIGURES, "no oscillators"], rows)


def by_layer(configs, layers, run):
    rows = [
        [f"`{config}`", NAMES[layer], *figures(run(f"compare --config {config} --layers {layer}"))]
        for config in configs
        for layer in layers
    ]
    print_table(["config", "layer", *FIGURES], rows)


def ablations(run):
    command = "compare --config permuted-mnist-14 --layers wetcow"
    rows = [["", "nothing", figures(run(command))[-1]]]
    rows += [
        [f"`{x}`", text, figures(run(f"{command} --model.ablation {x}"))[-1]] for x, text in ABLATIONS.items()
    ]
    print_table(["name", "what is switched off", "accuracy"], rows)


def permuted_14(run):
    by_layer(["permuted-mnist-14"], RECURRENT, run)
    _, seconds, accuracy = figures(
        run("compare --config permuted-mnist-14 --layers wetcow --trainer.max_steps 330")
    )
    print(f"With `--layers wetcow --trainer.max_steps 330`: {accuracy} in {seconds} s.\n")


def fashion(run):
    rows, dropped = [], []
    for layer in RECURRENT:
        command, thinned = (
            f"compare --config fashion-mnist --layers {layer} --seeds",
            layer in ("wetcow", "gru"),
        )
        first = run(f"{command} 0", *[functools.partial(dropped_scores, layer)] * thinned)
        runs = [first, run(f"{command} 1"), run(f"{command} 2")]
        each, seconds = [x["test_accuracy"] for x in runs], mean(x["train_seconds"] for x in runs)
        sizes = first["num_layers"], f"{first['parameters']:,}", f"{seconds:,.0f}"
        rows.append([NAMES[layer], *sizes, f"{mean(each):.4f}", f"{min(each):.4f} to {max(each):.4f}"])
        if thinned:
            dropped.append(
                [NAMES[layer], *(f"{first[x]:.4f}" if x in first else "takes no `dt`" for x in COLUMNS)]
            )
    print_table(["layer", "stacked layers", *FIGURES[:2], "mean accuracy", "range of three seeds"], rows)
    print("Dropped samples, on the validation images:\n")
    print_table(["layer", *COLUMNS], dropped)


TABLES = {
    "one-pass": one_pass,
    "ablations": ablations,
    "lattices-7": functools.partial(
        by_layer, ["lattice-mnist-7", "lattice-fashion-mnist-7"], ["wetcow", "kuramoto", "lif", "relu"]
    ),
    "permuted-14": permuted_14,
    "fashion": fashion,
    "lattices": functools.partial(by_layer, ["lattice-mnist", "lattice-fashion-mnist"], ["wetcow", "relu"]),
    "permuted-28": functools.partial(by_layer, ["permuted-mnist-28"], ["wetcow"]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, metavar="ROOT")
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--out", type=Path, default=RESULTS / "images.json")
    parser.add_argument("--flags", nargs=argparse.REMAINDER, default=[], help="for the networks, as a trial")
    args = parser.parse_args()

    def run(command, *more):
        words = command.split() + args.flags * command.startswith("compare")
        data = [f"--data.root={args.root}", "--data.download=false"]
        return Record(args.out).get(" ".join(words), functools.partial(scores, words + data, *more))

    for name in args.only:
        TABLES[name](run)


if __name__ == "__main__":
    main()
