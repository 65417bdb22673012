"""Where images come from: scikit-learn, a folder of IDX files, or torchvision's download."""

import http.client
import tempfile
from pathlib import Path
from typing import NamedTuple

import torch

from ..errors import InputError
from .examples import Examples
from .idx import read_idx


class _Published(NamedTuple):
    torchvision_name: str
    first_labels: list[int]  # The data sets share file names and sizes; these tell them apart.


_PUBLISHED = {
    "mnist": _Published("MNIST", [5, 0, 4, 1, 9, 2, 1, 3, 1, 4, 3, 5]),
    "fashion-mnist": _Published("FashionMNIST", [9, 0, 0, 3, 0, 2, 7, 2, 5, 5, 0, 9]),
}
_FILES = (
    "train-images-idx3-ubyte",
    "train-labels-idx1-ubyte",
    "t10k-images-idx3-ubyte",
    "t10k-labels-idx1-ubyte",
)


def is_series_file(source: str) -> bool:
    """Whether `data.source` is meant as a file or folder of series, even a file that is not there."""
    path = Path(source).expanduser()
    if source in ("digits", *_PUBLISHED):
        return False
    if path.is_dir():
        return not _find_files(path) and any(path.iterdir())
    return path.exists() or bool(path.suffix)


def load_images(source: str, root: Path, download: bool) -> tuple[Examples, Examples]:
    """The training and test sets, as images of shape `(n, height, width)` in [0, 1]."""
    if source == "digits":
        return _load_digits()
    if source in _PUBLISHED:
        return _load_published(source, root, download)
    if (folder := Path(source).expanduser()).is_dir():
        return _load_folder(folder)
    raise InputError(
        f"data.source is {source!r}; expected digits, {', '.join(_PUBLISHED)}, a folder of IDX files, "
        "or a file or folder of series."
    )


def _load_digits() -> tuple[Examples, Examples]:
    from sklearn.datasets import load_digits
    from sklearn.model_selection import train_test_split

    digits = load_digits()
    examples = Examples(torch.tensor(digits.images / 16).float(), torch.tensor(digits.target).long())
    # The data set names no test part, so one fixed fifth serves every run.
    train, test = train_test_split(
        range(len(digits.target)), test_size=0.2, stratify=digits.target, random_state=0
    )
    return examples.take(torch.tensor(train)), examples.take(torch.tensor(test))


def _load_published(source: str, root: Path, download: bool) -> tuple[Examples, Examples]:
    downloads = root / _PUBLISHED[source].torchvision_name / "raw"
    if _find_files(root / source):
        folder = root / source
    elif len(_find_files(downloads)) == len(_FILES):
        folder = downloads
    elif _find_files(root):
        folder = root
    else:
        _download(source, root, downloads, download)
        folder = downloads

    train, test = _load_folder(folder)
    for other, published in _PUBLISHED.items():
        if other != source and train.labels[: len(published.first_labels)].tolist() == published.first_labels:
            raise InputError(
                f"{folder} holds {other}, but data.source is {source}. Change --data.source or --data.root."
            )
    return train, test


def _download(source: str, root: Path, folder: Path, allowed: bool) -> None:
    reason = "data.download is false"
    if allowed:
        from torchvision import datasets

        try:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(
                dir=folder
            ) as draft:  # A file cut short must not be found later.
                fetched = getattr(datasets, _PUBLISHED[source].torchvision_name)(draft, download=True)
                for path in Path(fetched.raw_folder).iterdir():
                    path.replace(folder / path.name)
            return
        except (OSError, RuntimeError, http.client.HTTPException) as error:
            reason = f"the download failed ({' '.join(str(error).split())})"
    raise InputError(
        f"{source} is not in {root.absolute()}, and {reason}.\n"
        f"Put {', '.join(_FILES)} (gzipped or not) in {root.absolute() / source}, "
        "or name their folder with --data.root."
    )


def _find_files(folder: Path) -> dict[str, Path]:
    """The standard files in `folder`, also under names such as `train-images.idx3-ubyte.GZ`."""
    found: dict[str, Path] = {}
    for path in sorted(folder.iterdir()) if folder.is_dir() else []:
        name = path.name.lower().removesuffix(".gz").replace(".idx", "-idx")
        if name in _FILES and path.is_file():
            found.setdefault(name, path)
    return found


def _load_folder(folder: Path) -> tuple[Examples, Examples]:
    found = _find_files(folder)
    if missing := [name for name in _FILES if name not in found]:
        raise InputError(f"{folder} lacks {', '.join(missing)}. Put all four files there, gzipped or not.")
    paths = [found[name] for name in _FILES]
    train, test = _load_pair(*paths[:2]), _load_pair(*paths[2:])
    if train.inputs.shape[1:] != test.inputs.shape[1:]:
        raise InputError(
            f"{folder} has training images of size {tuple(train.inputs.shape[1:])} and test images of size "
            f"{tuple(test.inputs.shape[1:])}. Use the files of one data set."
        )
    return train, test


def _load_pair(images_path: Path, labels_path: Path) -> Examples:
    images, labels = read_idx(images_path, ndim=3), read_idx(labels_path, ndim=1)
    if len(images) != len(labels):
        raise InputError(
            f"{images_path} holds {len(images)} images, but {labels_path} holds {len(labels)} labels. "
            "Use the files of one data set."
        )
    return Examples(torch.from_numpy(images).float().div_(255), torch.from_numpy(labels).long())
