"""The names under which a model that version 0.3 pickled whole looks for its task."""

from .tasks import StepClassification, StepRegression

__all__ = ["StepClassification", "StepRegression"]
