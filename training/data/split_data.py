"""Images or a user's series, split three ways. It needs no Lightning: `module.py` adds that."""

import hashlib
import inspect
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import torch

from ..errors import InputError
from ..files import Expected
from ..tasks import READ_AS, task_named
from . import labelled
from .examples import Examples, Part, Parts
from .facts import Facts
from .scan import ScanOrder, scan
from .scattered import Scattered
from .sources import is_series_file, load_images


class Loaded(NamedTuple):
    parts: Parts
    class_names: list[str]
    digests: list[str]  # of the source, and of the test set if it came apart from it
    steps: int | None  # if all the training examples have as many
    summary: str
    reading: dict[str, Any]  # the fields of `Expected` that a new file must agree with


class SplitData:
    """Labelled sequences or images, loaded at first use. Large sets of series stay on disk.

    >>> from wetcow_training.data import ClassificationData
    >>> data = ClassificationData("digits")  # 8 × 8 images that come with scikit-learn, read a row a step
    >>> data.input_size, data.num_classes, data.task
    (8, 10, 'classification')

    Args:
        source: digits, mnist, fashion-mnist, a folder that holds the four IDX files, or a file of series:
            .npz, .ts, .tsv or .csv, or a folder with a folder of recordings for each class, or a
            table that lists recordings in a column headed file, or annotated EDF, BDF or WFDB recordings.
        test_source: A file of test series. Without it, test_fraction of a source file is held out.
        label_column: Where a table has its labels, if that is not plain: a name, or a number that counts
            from 1 at the left or from -1 at the right.
        id_column: For a table with a row for each step, the column that says which series a row is of.
        time_column: For such a table, the column of times: numbers or dates. Rows may then be in any order.
        group_column: The column that names each series' subject. No subject is on both sides of a split.
        channels: The channels to keep, in order, with commas between: their names or, in a file that has
            none, their numbers from 1. Null keeps all.
        window: Cut each recording into series of this many steps.
        before: Cut one window at each event, with this many of its steps before the event. Null centres it
            on an event with no duration, and fills a longer event with windows.
        task: classification or regression: whether the labels are classes, or numbers to predict. Null
            means classes, unless a .ts file says that it has targets.
        root: Where mnist and fashion-mnist are looked for and downloaded to.
        download: Whether to download a data set that is not in root.
        order: For images: a row a step, a pixel a step, the same in a fixed random order, or all at once.
        size: Average the images down to this height and width.
        batch_size: Examples in a training step, over all processes together.
        val_fraction: The share of the training set that is held out for validation.
        join_validation: For fewer than 2,000 series, the share of a run, at its end, that trains on the
            validation series too. Validation stops there, and the last weights are kept.
        test_fraction: The share of a file of series that is held out for the test.
        split_seed: Decides which examples are held out.
        per_step: Whether each step has its own label or number. Null means yes for an .npz whose y is
            (series, steps), and otherwise no.
        crop: For those, the steps in a training example. Null lets it follow how long the labels last.
    """

    def __init__(
        self,
        source: str = "digits",
        *,
        test_source: str | None = None,
        label_column: int | str | None = None,
        id_column: int | str | None = None,
        time_column: int | str | None = None,
        group_column: int | str | None = None,
        channels: str | None = None,
        window: int | None = None,
        before: int | None = None,
        task: str | None = None,
        root: str = "data",
        download: bool = True,
        order: ScanOrder = "rows",
        size: int | None = None,
        batch_size: int = 128,
        val_fraction: float = 0.1,
        test_fraction: float = 0.2,
        split_seed: int = 0,
        join_validation: float = 0.0,
        per_step: bool | None = None,
        crop: int | None = None,
    ) -> None:
        super().__init__()
        if batch_size < 1:
            raise InputError(f"data.batch_size is {batch_size}; expected 1 or more.")
        for name, fraction in (("val_fraction", val_fraction), ("test_fraction", test_fraction)):
            if not 0 < fraction < 1:
                raise InputError(f"data.{name} is {fraction}; expected a number between 0 and 1.")
        if not 0 <= join_validation < 1:
            raise InputError(f"data.join_validation is {join_validation}; expected 0 or more, below 1.")
        if not 0 <= split_seed < 2**32:
            raise InputError(f"data.split_seed is {split_seed}; expected 0 to {2**32 - 1}.")
        for name, steps in ("window", window), ("crop", crop):
            if steps is not None and steps < 2:
                raise InputError(f"data.{name} is {steps}; expected 2 steps or more.")
        if task not in (None, *READ_AS):
            raise InputError(f"data.task is {task!r}; expected {' or '.join(READ_AS)}.")
        source, root = str(source), str(root)  # A checkpoint that held a Path would not load safely.
        self._is_series = is_series_file(source)
        if self._is_series:
            if order != "rows" or size is not None:
                raise InputError(
                    f"data.order is {order} and data.size is {size}, which are for images, but {source} is "
                    "read as series. Leave them out, or put images in a folder of IDX files."
                )
            source = str(Path(source).expanduser().absolute())
            test_source = test_source and str(Path(test_source).expanduser().absolute())
        elif (
            per_step
            or channels
            or before is not None
            or (task and READ_AS[task] == "regression")
            or any(
                each is not None
                for each in (test_source, label_column, id_column, time_column, group_column, window, crop)
            )
        ):
            raise InputError(
                "data.test_source, data.window, data.per_step, regression and the options that name columns "
                f"or channels go with a file of series, but data.source is {source}."
            )
        self._keep({name: value for name, value in locals().items() if name in DATA_OPTIONS})

    def _keep(self, options: dict[str, Any]) -> None:
        self.hparams: Any = options

    def __getstate__(self) -> dict[str, Any]:
        """Series on disk are not pickled, as for a spawned process, but read again."""
        state = dict(self.__dict__)
        parts = state["_loaded"].parts if "_loaded" in state else ()
        if any(isinstance(getattr(part, "values", None), Scattered) for part in parts):
            del state["_loaded"]
        return state

    @property
    def parts(self) -> Parts:
        """The training, validation and test examples."""
        return self._loaded.parts

    @property
    def class_names(self) -> list[str]:
        return self._loaded.class_names

    @property
    def num_classes(self) -> int:
        """The number of outputs, which is 1 for regression."""
        return len(self.class_names) or 1

    @property
    def task(self) -> str:
        return self.hparams["task"] or ("classification" if self.class_names else "regression")

    @property
    def _facts(self) -> Facts:
        train = self.parts.train
        return Facts.of(train, task_named(self.task, train.targets.over), self.class_names)

    @property
    def input_size(self) -> int:
        return self._facts.channels

    @property
    def timed(self) -> bool:
        """Whether the series come with times."""
        return self._facts.timed

    @property
    def typical_steps(self) -> int:
        """The median length of the training examples, which for labelled steps are crops."""
        return self._facts.as_options(self.hparams.get("crop"))["typical_steps"]

    @property
    def per_step(self) -> bool:
        """Whether each step has its own label."""
        return self.parts.train.targets.over == "steps"

    @property
    def typical_segment(self) -> int:
        """If so, how many steps the briefest class typically lasts."""
        return self._facts.typical_segment

    @property
    def summary(self) -> str:
        """One line that says how the source was understood."""
        return self._loaded.summary

    @cached_property
    def _loaded(self) -> Loaded:
        return self._load_series() if self._is_series else self._load_images()

    def _load_series(self) -> Loaded:
        options, test = self.hparams, None
        expected = Expected(column=options["label_column"], **labelled.reading_options(options))
        expected = expected._replace(task=READ_AS.get(options["task"]))
        source = labelled.read(Path(options["source"]), expected)
        reading: dict[str, Any] = {
            "task": source.task,
            "rate": source.rate,
            "channel_names": source.channel_names,
            "folder": source.folder,
            "events": bool(source.spans),
            "per_step": source.per_step,
        }
        if options["crop"] and not source.per_step:
            raise InputError(
                "data.crop is for data with a label for each step. Use data.window to cut series."
            )
        labelled.check_classes(source, expected.task == "classification")
        names, channels = labelled.class_names(source), source.values.step_shape[0]
        if options["test_source"]:
            expected = expected._replace(classes=names, channels=channels, timed=bool(source.gaps))
            test = labelled.read(Path(options["test_source"]), expected._replace(**reading))
        parts, how = labelled.split(
            source, test, options["val_fraction"], options["test_fraction"], options["split_seed"]
        )
        if test and source.labels.values.shape[1:] != test.labels.values.shape[1:]:
            raise InputError(f"{test.path} has other targets than {source.path}. Give both the same.")
        names = source.labels.names if source.task == "regression" else names
        steps = int(lengths[0]) if ((lengths := source.values.lengths) == lengths[0]).all() else None
        digests = [each.digest() for each in (source, test) if each]
        return Loaded(parts, names, digests, steps, labelled.summary(source, test, parts, how), reading)

    def _load_images(self) -> Loaded:
        options = self.hparams
        images = load_images(options["source"], Path(options["root"]).expanduser(), options["download"])
        digests = [_digest(each) for each in images]
        train, test = (Examples(scan(x, options["order"], options["size"]), y) for x, y in images)
        total = train.size
        held_out = round(total * options["val_fraction"])
        if not 0 < held_out < total:
            raise InputError(
                f"data.val_fraction {options['val_fraction']} holds out {held_out} of {total} examples. "
                "Choose one that leaves some for both training and validation."
            )
        rows = torch.randperm(total, generator=torch.Generator().manual_seed(options["split_seed"]))
        parts = Parts(train.take(rows[held_out:]), train.take(rows[:held_out]), test)
        names = [str(number) for number in range(1 + int(max(train.labels.max(), test.labels.max())))]
        layout = "{} × {} pixels" if options["order"] == "image" else "{} steps × {} features"
        summary = f"{options['source']}, {options['order']}: {layout.format(*train.inputs.shape[-2:])}"
        return Loaded(parts, names, digests, train.inputs.shape[-2], summary, {})

    def state_dict(self) -> dict[str, Any]:
        """What a checkpoint knows of the data beyond its options."""
        loaded = self._loaded
        return {"digests": loaded.digests, "steps": loaded.steps, "series": self._is_series, **loaded.reading}


DATA_OPTIONS = inspect.signature(SplitData).parameters.keys()


def _digest(examples: Examples) -> str:
    digest = hashlib.sha256(examples.inputs.contiguous().numpy().data)
    digest.update(examples.labels.numpy().tobytes())
    return digest.hexdigest()


def describe_parts(data: SplitData) -> str:
    train, val, (test, unit) = amount(data.parts.train)[0], amount(data.parts.val)[0], amount(data.parts.test)
    return f"{data.summary}; {train:,} training, {val:,} validation and {test:,} test {unit}"


def amount(part: Part) -> tuple[int, str]:
    """How much is scored, and of what."""
    return int(part.targets.known.sum()), {"series": "examples", "steps": "steps with labels"}[
        part.targets.over
    ]
