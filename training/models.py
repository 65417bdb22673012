"""The LightningModule for each task."""

from .classifier import Classifier
from .model import Model
from .regressor import Regressor

MODELS: dict[str, type[Model]] = {model.task_name: model for model in (Classifier, Regressor)}
