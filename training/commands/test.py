"""`wetcow test`."""

from typing import Any

from ..data import ClassificationData, labelled
from ..data.duplicates import duplicate_warnings
from ..data.examples import Part, Parts, Series
from ..data.split_data import amount
from ..errors import InputError
from ..files import Recordings
from ..model import Model
from ..models import MODELS
from ..networks.sizes import count_parameters
from ..outputs import check_folder, output_folder, write_results
from .runs import evaluate
from .trained import Trained, add_checkpoint_argument
from .trained_options import TrainedOptions

_SUMMARY = (
    "Score a checkpoint on its own test set, or on a file. Options default to those it was trained with."
)


def run(args: list[str]) -> None:
    options = TrainedOptions("test", args, _SUMMARY, add_checkpoint_argument)
    saved = Trained[Model](options.given, MODELS.__getitem__)
    model = saved.model
    name, part = (_series if saved.checkpoint.data_facts.get("series", True) else _images)(saved)

    out, processes = options.config.out, options.processes
    processes.first(lambda: check_folder(out, "test"))
    scores = evaluate(options, model, part, "test")
    result = {"model": model.hparams["layer"], "parameters": count_parameters(model), **scores}
    processes.say(
        f"{result['model']} on {name}: {model.task.describe(scores, 'test')}, "
        f"loss {scores['test_loss']:.4f}, over {'{:,} {}'.format(*amount(part))}"
    )
    if isinstance(part, Series) and (seen := _seen(saved)):
        for warning in duplicate_warnings(seen, {"test": part}):
            processes.say(f"{warning.capitalize()}.")
    if out is not None:
        processes.first(lambda: _save(out, result))


def _save(out: str, result: dict[str, Any]) -> None:
    with output_folder(out, "test") as folder:
        write_results(folder, [result])


def _images(saved: Trained[Model]) -> tuple[str, Part]:
    data = ClassificationData(**saved.checkpoint.data_options | saved.given_data)
    if isinstance(data.parts.test, Series):
        raise InputError(f"the model was trained on images, but {data.hparams['source']} holds series.")
    for key in ("input_size", "num_classes"):
        if getattr(data, key) != (trained := saved.model.hparams[key]):
            raise InputError(
                f"the model was trained with {key} {trained}, but the options give {getattr(data, key)}. "
                "Leave out the --config or --data option that changes it."
            )
    return data.hparams["source"], data.parts.test


def _series(saved: Trained[Model]) -> tuple[str, Part]:
    """All of a file that the model did not train on, or else the test set of its run."""
    trained, named = saved.checkpoint.data_options, saved.new_file("test_source", "source")
    file = named or trained.get("test_source") or trained.get("source")
    if file is None:
        raise InputError("the checkpoint names no data. Give a file with --data.test_source.")
    recordings = saved.read(file, True)

    digest, digests = recordings.digest(), saved.checkpoint.data_facts.get("digests", [])
    if digest not in digests[:1]:
        if not named and trained.get("test_source"):
            file += "" if digest in digests else ", which has changed since training"
        elif not named:
            raise InputError(
                f"{file} has changed since training, so its held-out part is no longer known. "
                "Name a file of series that the model has not seen with --data.test_source."
            )
    elif trained["test_source"]:
        file = trained["test_source"]
        recordings = saved.read(file, True)
    else:
        for key in ("test_fraction", "split_seed"):
            if saved.given_data.get(key, trained[key]) != trained[key]:
                raise InputError(
                    f"data.{key} was {trained[key]} in training. Another would score seen series."
                )
        return f"the held-out part of {file}", _split(saved, recordings).test
    return file, labelled.as_series(recordings, saved.model.hparams["class_names"])


def _seen(saved: Trained[Model]) -> list[Series]:
    """The run's training and validation series. A checkpoint holds none, so they need its unchanged file."""
    if (recordings := saved.training_file()) is None:
        return []
    if saved.checkpoint.data_options.get("test_source"):
        return [labelled.as_series(recordings, None)]
    return [part for part in _split(saved, recordings)[:2] if isinstance(part, Series)]


def _split(saved: Trained[Model], recordings: Recordings) -> Parts:
    trained = saved.checkpoint.data_options
    return labelled.split(
        recordings, None, trained["val_fraction"], trained["test_fraction"], trained["split_seed"]
    )[0]
