"""The LightningModule for numbers."""

from .model import Model


class Regressor(Model):
    """A `Classifier` but for what it predicts: `(batch,)` numbers, in the targets' own unit.

    Give it `num_classes=1`. It is trained on the squared error, and ignores `label_smoothing`.
    """

    task_name = "regression"
