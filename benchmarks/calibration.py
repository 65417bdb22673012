"""Score `wetcow calibrate` on the folder that `hcp_files.py` writes, with its variants and a control.

The control shuffles the connectome's regions but not the recordings'. Each seed has a shuffle of its own.

The data are resting-state fMRI and tractography from the Human Connectome Project, as in neurolib 0.6.2
(Cakan, Jajcay and Obermayer, 2021). Four subjects are fitted, and three are unseen. The defaults were chosen
by leaving out each of the four in turn. The fit has 6,320 edge gains for 3,160 pairs of regions, so only the
network with a global coupling alone tests the connectome.
"""

import argparse
import functools
import tempfile
from pathlib import Path

import numpy as np
from commands import wetcow
from records import RESULTS, Record
from timing import print_table

VARIANTS = {
    "default": "",
    "shuffled": ", on a connectome whose regions are shuffled",
    "beta zero": ", with `--beta zero`",
    "delays": ", with delays from `--lengths`",
}
BASELINES = "structural matrix", "linear diffusion", "training subjects' mean"


def measure(folder, variant, seed, flags):
    weights = np.load(folder / "weights.npy")
    if variant == "shuffled":
        order = np.random.default_rng(seed).permutation(len(weights))
        weights = weights[np.ix_(order, order)]
    args = ["--activity", *sorted(folder.glob("train/*.npy")), f"--seed={seed}", *flags]
    args += ["--test_activity", *sorted(folder.glob("test/*.npy"))]
    args += {"beta zero": ["--beta=zero"], "delays": ["--lengths", folder / "lengths.npy"]}.get(variant, [])
    with tempfile.TemporaryDirectory() as scratch:
        np.save(matrix := Path(scratch, "weights.npy"), weights)
        results, seconds = wetcow(["calibrate", matrix, *args], out := Path(scratch, "out"))
        fitted, edges = np.load(out / "model.npz")["adjacency"], ~np.eye(len(weights), dtype=bool)
    return {f"{x['model']}, {part}": x[f"{part}_score"] for x in results for part in ("train", "test")} | {
        "worst unseen subject": min(results[-1]["test_scores"]),
        "best unseen subject": max(results[-1]["test_scores"]),
        "fitted with given weights": float(np.corrcoef(fitted[edges], weights[edges])[0, 1]),
        "seconds": seconds,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--out", type=Path, default=RESULTS / "calibration.json")
    parser.add_argument("--flags", nargs=argparse.REMAINDER, default=[], help="for every run, as a trial")
    args = parser.parse_args()
    if not (args.folder / "weights.npy").exists():
        parser.error(f"{args.folder} has no weights.npy. Write the folder with hcp_files.py.")

    def run(variant, seed):
        key = " ".join([f"{variant}/{seed}", *args.flags])
        return Record(args.out).get(key, functools.partial(measure, args.folder, variant, seed, args.flags))

    def row(model, variant, seeded=True):
        first, *others = runs[variant]
        rest = ", ".join(f"{each[f'{model}, test']:.3f}" for each in others if seeded)
        return [
            model + VARIANTS[variant],
            *(f"{first[f'{model}, {x}']:.3f}" for x in ("train", "test")),
            rest,
        ]

    runs = {variant: [run(variant, seed) for seed in args.seeds] for variant in VARIANTS}
    others = " and ".join(map(str, args.seeds[1:]))
    print_table(
        ["model", "training subjects", "unseen subjects", f"unseen, with seeds {others}"],
        [row(model, "default", seeded=False) for model in BASELINES]
        + [row(model, variant) for model in ("network, coupling only", "fitted network") for variant in runs],
    )
    print_table(
        [
            f"fit, seed {args.seeds[0]}",
            "CPU seconds",
            "unseen subjects",
            "its weights' correlation with the given",
        ],
        [
            [
                variant,
                f"{x['seconds']:.0f}",
                f"{x['worst unseen subject']:.3f} to {x['best unseen subject']:.3f}",
                f"{x['fitted with given weights']:.2f}",
            ]
            for variant, (x, *_) in runs.items()
        ],
    )


if __name__ == "__main__":
    main()
