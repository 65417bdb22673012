"""The LightningModule for classes."""

from torch import Tensor

from .model import Model


class Classifier(Model):
    __doc__ = Model.__doc__
    task_name = "classification"

    def _judged_scores(self, inputs: Tensor, *timing: Tensor | None) -> Tensor:
        """Where it can, this goes through `forward`, which users may hook or override."""
        several = self.hparams["ensemble"] > 1
        return self.network.each(inputs, *timing) if several else self(inputs, *timing)[None]

    @property
    def class_names(self) -> list[str]:
        """The label that each score stands for."""
        return self.hparams["class_names"]
