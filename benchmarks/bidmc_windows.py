"""Cut the BIDMC recordings' raw PPG into windows of eight seconds, each with its heart rate and its patient.

The source is an .npz file whose `x` is (patients, samples, [PPG, ECG]) at 125 Hz, and whose `y` is
(patients, seconds, [heart rate, ...]). Then: wetcow compare --data.source OUT --data.task regression
"""

import argparse

import numpy as np

RATE, SECONDS = 125, 8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source")
    parser.add_argument("out")
    args = parser.parse_args()
    source = np.load(args.source)
    ppg, rates = source["x"][..., 0], source["y"][..., 0]
    count = min(ppg.shape[1] // RATE, rates.shape[1]) // SECONDS
    x = ppg[:, : count * SECONDS * RATE].reshape(-1, SECONDS * RATE)
    y = rates[:, : count * SECONDS].reshape(-1, SECONDS).mean(1)
    known = np.isfinite(y)
    np.savez(args.out, x=x[known], y=y[known], groups=np.arange(len(ppg)).repeat(count)[known])
    print(f"Wrote {known.sum():,} windows of {len(ppg)} patients; {(~known).sum()} more had no heart rate.")


if __name__ == "__main__":
    main()
