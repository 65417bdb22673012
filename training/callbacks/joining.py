"""Stop validating once the validation series are trained on."""

from lightning.pytorch import Callback, LightningModule, Trainer


class EndValidation(Callback):
    """From `epoch` on, a validation would score series that the model has seen.

    Callbacks that monitor a validation metric end with it, or they would judge each epoch by the last score.
    """

    def __init__(self, epoch: int | None) -> None:
        self.epoch = epoch

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.on_train_epoch_start(trainer, pl_module)  # which is not called for an epoch that is resumed

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.epoch is not None and trainer.current_epoch >= self.epoch:
            trainer.limit_val_batches = 0
            callbacks = trainer.callbacks  # type: ignore[attr-defined]
            # A new list, since Lightning is going through the old one.
            trainer.callbacks = [each for each in callbacks if not _monitors_validation(each)]  # type: ignore[attr-defined]


def _monitors_validation(callback: Callback) -> bool:
    return str(getattr(callback, "monitor", "")).startswith("val_")
