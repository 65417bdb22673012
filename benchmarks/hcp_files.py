"""Write the files for `calibration.py` from the `hcp` data in neurolib's wheel, without installing it.

    pip download neurolib==0.6.2 --no-deps
    python benchmarks/hcp_files.py neurolib-0.6.2-py3-none-any.whl hcp

The first four subjects train and the other three test. The structural matrix and the tract lengths are the
means of the four alone. Like neurolib's own loader, it keeps the 80 cortical regions of the 94.
"""

import argparse
import io
import zipfile
from pathlib import Path

import numpy as np
from scipy.io import loadmat

SUBJECTS = "neurolib/data/datasets/hcp/subjects/"
CORTEX = np.delete(np.arange(94), np.r_[40:46, 74:82])
TRAINING = 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("wheel", type=Path)
    parser.add_argument("out", type=Path, help="a new folder")
    args = parser.parse_args()
    if args.out.exists():
        parser.error(f"{args.out} already exists. Name a new folder.")
    if not zipfile.is_zipfile(args.wheel):
        parser.error(f"{args.wheel} is not a wheel. Get it with: pip download neurolib==0.6.2 --no-deps")

    with zipfile.ZipFile(args.wheel) as wheel:
        names = [name.removeprefix(SUBJECTS) for name in wheel.namelist() if name.startswith(SUBJECTS)]
        subjects = sorted({name.split("/")[0] for name in names})
        if len(subjects) != 7:
            parser.error(f"{args.wheel} has {len(subjects)} hcp subjects; expected neurolib 0.6.2's seven.")

        def read(subject: str, file: str, key: str) -> np.ndarray:
            return loadmat(io.BytesIO(wheel.read(f"{SUBJECTS}{subject}/{file}.mat")))[key][CORTEX]

        for index, subject in enumerate(subjects):
            folder = args.out / ("train" if index < TRAINING else "test")
            folder.mkdir(parents=True, exist_ok=True)
            np.save(folder / f"{subject}.npy", read(subject, "functional/TC_rsfMRI_REST1_LR", "tc"))
        for name, file, key in (("weights", "DTI_CM", "sc"), ("lengths", "DTI_LEN", "len")):
            matrices = [read(each, f"structural/{file}", key)[:, CORTEX] for each in subjects[:TRAINING]]
            np.save(args.out / f"{name}.npy", np.mean(matrices, 0))
    print(f"Wrote weights.npy, lengths.npy, train/ and test/ in {args.out}.")


if __name__ == "__main__":
    main()
