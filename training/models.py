"""The LightningModule for each task. Only two have public names."""

from .classifier import Classifier
from .model import Model
from .regressor import Regressor
from .tasks import READ_AS

MODELS: dict[str, type[Model]] = {name: type("Model", (Model,), {"task_name": name}) for name in READ_AS}
MODELS |= {model.task_name: model for model in (Classifier, Regressor)}
