"""Why a loss or a weight stopped being finite."""

from lightning.pytorch import LightningModule
from torch import Tensor

from .errors import DivergedError

_LARGE_WEIGHT = 100.0


def diverged(model: LightningModule, what: str, inputs: Tensor | None = None) -> DivergedError:
    """The error to raise, with the first of the usual causes that applies."""
    trainer, rate = model.trainer, model.hparams["learning_rate"]
    sound = all(parameter.abs().max() < _LARGE_WEIGHT for parameter in model.parameters())
    if inputs is not None and (inputs.isinf().any() or (inputs.dim() == 4 and inputs.isnan().any())):
        cause = "the batch holds values that are not finite. Remove them"
    elif trainer.precision.startswith("16"):
        cause = f"trainer.precision {trainer.precision} overflows. Use bf16-mixed or 32-true"
    elif sound and (not trainer.training or not trainer.global_step):
        cause = "the data hold values far outside the training set's range. Look for outliers or another unit"
    elif not trainer.gradient_clip_val:
        cause = f"gradients exploded. Set trainer.gradient_clip_val, or lower model.learning_rate {rate:g}"
    else:
        cause = f"model.learning_rate {rate:g} is too high. Try a tenth of it"
    return DivergedError(f"{what} is NaN or infinite at step {trainer.global_step}. Most likely {cause}.")
