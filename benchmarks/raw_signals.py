"""WETCOW, a GRU and one pass on raw signals, by the commands' defaults: spoken digits, or heart rate.

    python benchmarks/raw_signals.py audio FOLDER         # with train/DIGIT/*.wav and test/DIGIT/*.wav
    python benchmarks/raw_signals.py heart-rate FILE.npz  # from bidmc_windows.py

The solved head is the same for any layer, so only the rows without it compare the layers.

The GRU was not tuned. The Free Spoken Digit Dataset (Jackson et al.) has the same speakers in both parts. Of
BIDMC's 53 patients 11 are held out, and the errors depend much on which.
"""

import argparse
import functools
from pathlib import Path

from commands import scores
from records import RESULTS, Record
from timing import print_table

MODELS = {
    "one pass": "one-pass",
    "WETCOW, with the solved head": "compare --layers wetcow",
    "WETCOW alone": "compare --layers wetcow --model.solved_head false",
    "GRU alone": "compare --layers gru --model.solved_head false",
}
COLUMNS = {
    "audio": {"validation accuracy": "val_accuracy", "test accuracy": "test_accuracy"},
    "heart-rate": {"validation RMSE": "val_rmse", "test RMSE": "test_rmse", "test MAE": "test_mae"},
}


def print_terms(runs):
    """Whether the GRU had what WETCOW had."""
    ours, theirs = runs["WETCOW alone"], runs["GRU alone"]
    epochs = "as many" if ours["max_epochs"] == theirs["max_epochs"] else "NOT as many"
    size = theirs["parameters"] / ours["parameters"]
    print(f"The GRU had WETCOW's data, {size:.2f} times its parameters, {epochs} epochs, and no tuning.")
    if any("validation_joined_at_epoch" in each for each in runs.values()):
        print("The networks trained on the validation series too, after these were scored.")
    else:
        print("The networks never trained on the validation series, which chose their best epoch.")
    print("One pass holds out a smaller validation set, and is fitted to that too before the test.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=COLUMNS)
    parser.add_argument("source", type=Path)
    parser.add_argument("--out", type=Path, default=RESULTS / "raw_signals.json")
    parser.add_argument("--flags", nargs=argparse.REMAINDER, default=[], help="for the networks, as a trial")
    args = parser.parse_args()
    if args.task == "audio":
        data, digits = (
            [f"--data.source={args.source / 'train'}", f"--data.test_source={args.source / 'test'}"],
            3,
        )
    else:
        data, digits = [f"--data.source={args.source}", "--data.task=regression"], 2

    runs, columns = {}, COLUMNS[args.task]
    for name, command in MODELS.items():
        words = command.split() + args.flags * command.startswith("compare")
        key = f"{args.task}/{' '.join(words)}"
        runs[name] = Record(args.out).get(key, functools.partial(scores, words + data))
    rows = [
        [
            name,
            f"{x['parameters']:,}" * ("max_epochs" in x),
            x.get("max_epochs", ""),
            f"{x['seconds'] / 60:.1f}",
            *(f"{x[key]:.{digits}f}" for key in columns.values()),
        ]
        for name, x in runs.items()
    ]
    if args.task == "heart-rate":
        means = (f"{runs['WETCOW alone'][f'{part}_rmse_of_mean']:.2f}" for part in ("val", "test"))
        rows.append(["always predicting the training mean", "", "", "", *means, ""])
    print_table(["model", "trained parameters", "epochs", "CPU minutes, start to end", *columns], rows)
    print_terms(runs)


if __name__ == "__main__":
    main()
