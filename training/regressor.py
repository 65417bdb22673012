"""The LightningModule for numbers."""

from .model import Model


class Regressor(Model):
    """A `Classifier` but for what it predicts: `(batch,)` numbers, in the targets' own unit.

    Give it `num_classes=1`. It is trained on the squared error, and ignores `label_smoothing`.

    >>> import torch
    >>> from wetcow_training.regressor import Regressor
    >>> model = Regressor(input_size=3, num_classes=1, hidden_size=8)
    >>> model(torch.randn(4, 50, 3)).shape
    torch.Size([4])
    """

    task_name = "regression"
