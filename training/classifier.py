"""The LightningModule for classes."""

from .model import Model


class Classifier(Model):
    __doc__ = Model.__doc__
    task_name = "classification"

    @property
    def class_names(self) -> list[str]:
        """The label that each score stands for."""
        return self.hparams["class_names"]
