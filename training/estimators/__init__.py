"""scikit-learn estimators for series. The modules in this package are private."""

from .. import collector

with collector.paused():
    from .features import WetcowFeatures
    from .scoring import step_scorer
    from .series import WetcowClassifier, WetcowRegressor
    from .steps import WetcowStepClassifier, WetcowStepRegressor
    from .system import WetcowSystem

__all__ = [
    "WetcowClassifier",
    "WetcowFeatures",
    "WetcowRegressor",
    "WetcowStepClassifier",
    "WetcowStepRegressor",
    "WetcowSystem",
    "step_scorer",
]
