"""One training run, as `fit` and `compare` both do it."""

from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, seed_everything
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from ..callbacks import DynamicsLogger
from ..callbacks.checkpoints import Checkpoints, KeepStoppingState, SeedEachStep, StopOnSignal
from ..callbacks.history import History
from ..callbacks.joining import EndValidation
from ..callbacks.progress import RunProgress
from ..callbacks.steps import StepPictures
from ..callbacks.warm_up import WarmUp
from ..checkpoints import BEST, LAST, read_checkpoint
from ..data.examples import Part, Series
from ..data.loaders import evaluation_batches
from ..data.split_data import describe_parts
from ..errors import InputError
from ..model import Model
from ..networks import LayerName
from ..networks.network import counted
from ..networks.sizes import count_parameters
from ..processes import SafeCheckpointIO
from .options import Options

_LOGGED_DATA_OPTIONS = ("source", "order", "size", "batch_size")


def describe_data(options: Options, layer: LayerName) -> str:
    text = describe_parts(options.data)
    return (
        f"{text}\n{_describe_network(options, layer)}"
        if isinstance(options.data.parts.train, Series)
        else text
    )


def _describe_network(options: Options, layer: LayerName) -> str:
    """For a file of series, what was chosen on the user's behalf."""
    config = options.config
    trainer = config.trainer
    length = f"{trainer.max_epochs:,} epochs" if trainer.max_steps == -1 else f"{trainer.max_steps:,} steps"
    if options.data.per_step:
        return (
            f"Network: {'causal' if config.model.causal else 'two-way'} {config.model.network} on frames of "
            f"{options.new_model(layer=layer).network.frame}, for {length} in batches of "
            f"{config.data.batch_size} crops of {options.data.typical_steps:,} steps. --model.causal, "
            "--model.network, --model.frame, --trainer.max_steps, --data.batch_size and --data.crop "
            "change these."
        )
    if config.model.network == "recurrent":
        return "Network: a single layer. --model.network encoder is usually better, and takes no readout."
    text = (
        f"Network: encoder, for {length} in batches of {config.data.batch_size}. "
        "--model.network, --trainer.max_steps and --data.batch_size change these."
    )
    if (epoch := options.data._joining_epoch(options.new_trainer(logger=False))) is not None:
        text += (
            f"\nThe validation score is taken after epoch {epoch:,}. Those series are then trained on too, "
            "unless --data.join_validation is 0."
        )
    return text


def rehearse(options: Options, layer: LayerName) -> None:
    """Build a run's parts and take one gradient, so that bad options fail before anything is written."""
    model = options.new_model(layer=layer)
    trainer = options.new_trainer(logger=False)
    options.data._joining_epoch(trainer)
    limits = [limit for limit in (trainer.max_epochs, trainer.max_steps) if limit not in (None, -1)]
    if not limits or 0 in limits:
        raise InputError(
            f"trainer.max_epochs is {trainer.max_epochs} and trainer.max_steps is {trainer.max_steps}, but "
            "the learning-rate schedule needs a run of known length. Set trainer.max_epochs to 1 or more."
        )
    inputs, _, *timing = options.data._training_examples().take(torch.tensor([0, -1]))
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

    joining = EndValidation(options.data._joining_epoch(options.new_trainer(logger=False)))
    history, saver = History(), Checkpoints(folder, processes)
    # In this order, a warm-up comes before the step's seed is set and before its clock starts.
    callbacks: list[Callback] = [
        StopOnSignal(),
        WarmUp(),
        SeedEachStep(seed),
        history,
        joining,
        KeepStoppingState(),
        DynamicsLogger(),
        *[StepPictures()] * options.data.per_step,
    ]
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
    joined = joining.epoch is not None and bool(history.val_curve) and history.epochs(trainer) > joining.epoch
    if joined:
        parts: Any = options.data.parts
        model.network.solve_on(counted(parts.train.followed_by(parts.val), model.task), model.task)
    if saver.best and not joined:
        if not history.ends_validated(trainer):
            saver.offer(trainer, evaluate(options, model, options.data.parts.val, "val"))
        model.load_state_dict(processes.first(lambda: read_checkpoint(folder / BEST).weights))
    elif saver in callbacks:  # No validation took place, or the last weights have learnt from more series.
        trainer.save_checkpoint(folder / BEST)

    scores = {f"val_{k}": v for k, v in model.task.metrics(history.last_tally).items()} if joined else {}
    for name in ["val"] * (not joined) + ["test"] * test:
        scores |= evaluate(options, model, getattr(options.data.parts, name), name)
        del scores[f"{name}_loss"]
    parameters = count_parameters(model)
    hyperparameters = {
        **model.hparams,
        **{key: str(model.hparams[key]) for key in ("layer_options", "class_names", "class_weight")},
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
        "network": model.hparams["network"],
        "validation_joined_at_epoch": joining.epoch if joined else None,
        "val_curve": history.val_curve,
        **model.task.details(history.last_tally if joined and not test else model._last_tally),
    }


def evaluate(options: Options, model: Model, part: Part, name: str) -> dict[str, float]:
    """The loss and the task's metrics on all of the `val` or `test` part, whatever limits training had."""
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
