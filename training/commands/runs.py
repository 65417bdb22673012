"""One training run, as `fit` and `compare` both do it."""

from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, seed_everything
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from ..callbacks import DynamicsLogger
from ..callbacks.checkpoints import Checkpoints, SeedEachStep, StopOnSignal
from ..callbacks.history import History
from ..callbacks.progress import RunProgress
from ..callbacks.warm_up import WarmUp
from ..checkpoints import BEST, LAST, read_checkpoint
from ..classifier import Classifier
from ..data.examples import Part
from ..data.loaders import evaluation_batches
from ..errors import InputError
from ..networks import LayerName
from ..networks.sizes import count_parameters
from ..processes import SafeCheckpointIO
from .options import Options

_LOGGED_DATA_OPTIONS = ("source", "order", "size", "batch_size")


def describe_data(options: Options) -> str:
    sizes = (len(part.labels) for part in options.data.parts)
    return "{}; {:,} training, {:,} validation and {:,} test examples".format(options.data.summary, *sizes)


def rehearse(options: Options, layer: LayerName) -> None:
    """Build a run's parts and take one gradient, so that bad options fail before anything is written."""
    model = options.new_model(layer=layer)
    trainer = options.new_trainer(logger=False)
    limits = [limit for limit in (trainer.max_epochs, trainer.max_steps) if limit not in (None, -1)]
    if not limits or 0 in limits:
        raise InputError(
            f"trainer.max_epochs is {trainer.max_epochs} and trainer.max_steps is {trainer.max_steps}, but "
            "the learning-rate schedule needs a run of known length. Set trainer.max_epochs to 1 or more."
        )
    inputs, _, *timing = options.data.parts.train.take(torch.tensor([0, -1]))
    try:
        model(inputs, *timing).sum().backward()
    except (RuntimeError, TypeError, ValueError) as error:
        if not (layer_options := model.hparams["layer_options"]):
            raise
        raise InputError(
            f"the {layer} layer can't run with layer_options {layer_options}: {error}"
        ) from error


def train(options: Options, layer: LayerName, seed: int, folder: Path, *, test: bool) -> dict[str, Any]:
    """Train a model, or go on from its last checkpoint, and return its best epoch's `results.json` entry."""
    seed_everything(seed, verbose=False)
    model = options.new_model(layer=layer)
    settings, processes = options.config.trainer, options.processes

    history, saver = History(), Checkpoints(folder, processes)
    # In this order, a warm-up comes before the step's seed is set and before its clock starts.
    callbacks: list[Callback] = [StopOnSignal(), WarmUp(), SeedEachStep(seed), history, DynamicsLogger()]
    if settings.enable_checkpointing is not False:
        callbacks.append(saver)
    if settings.enable_progress_bar is not False:
        callbacks.append(RunProgress(f"{layer:<8} seed {seed}"))
    overrides: dict[str, Any] = {"default_root_dir": folder}
    if settings.logger in (None, True):
        overrides["logger"] = TensorBoardLogger(folder, name="", version="", default_hp_metric=False)
    trainer = options.new_trainer(*callbacks, **overrides)
    trainer.strategy.checkpoint_io = SafeCheckpointIO(processes)

    processes.first(lambda: folder.mkdir(exist_ok=True))
    last = folder / LAST if processes.first((folder / LAST).exists) else None
    if last:
        processes.say(f"Going on from {last}.")
    try:
        trainer.fit(model, options.data, ckpt_path=last)
    except InputError:
        raise
    except (MisconfigurationException, ValueError) as error:
        if history.train_seconds:  # Lightning checks its options against the data before the first step.
            raise
        raise InputError(f"the trainer options can't be used: {error}") from error
    if saver.best:
        model.load_state_dict(processes.first(lambda: read_checkpoint(folder / BEST).weights))
    elif saver in callbacks:  # No validation took place, so the last weights are all there is.
        trainer.save_checkpoint(folder / BEST)

    scores = {"val_accuracy": evaluate(options, model, options.data.parts.val, "val")["val_accuracy"]}
    if test:
        scores["test_accuracy"] = evaluate(options, model, options.data.parts.test, "test")["test_accuracy"]
    parameters = count_parameters(model)
    hyperparameters = {
        **model.hparams,
        **{key: str(model.hparams[key]) for key in ("layer_options", "class_names")},
        **{key: options.data.hparams[key] for key in _LOGGED_DATA_OPTIONS},
        "parameters": parameters,
        "max_epochs": trainer.max_epochs,
        "seed": seed,
    }
    for logger in trainer.loggers:
        if isinstance(logger, TensorBoardLogger):
            logger.log_hyperparams(hyperparameters, {f"best/{key}": value for key, value in scores.items()})
        else:
            logger.log_hyperparams(hyperparameters)
        logger.finalize("success")

    return {
        "model": layer,
        "seed": seed,
        "parameters": parameters,
        **scores,
        "train_seconds": history.train_seconds,
        **{key: model.hparams[key] for key in ("hidden_size", "readout", "learning_rate")},
        "val_curve": history.val_curve,
    }


def evaluate(options: Options, model: Classifier, part: Part, name: str) -> dict[str, float]:
    """Loss and accuracy on the whole of the `val` or `test` part, whatever limits training ran under."""
    trainer = options.new_trainer(
        callbacks=[StopOnSignal()],
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        fast_dev_run=False,
        overfit_batches=0,
        limit_val_batches=None,
        limit_test_batches=None,
    )
    score = trainer.test if name == "test" else trainer.validate
    return dict(score(model, evaluation_batches(part, trainer), verbose=False)[0])
