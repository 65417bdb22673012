"""scikit-learn's scorers, for estimators that answer for each step."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.metrics import get_scorer, make_scorer
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import UNUSED

from ..files import without_padding
from . import step_labels


def step_scorer(scoring: str | Callable[..., Any], **options: Any) -> Callable[..., float]:
    """A `scoring` for cross-validation that counts each labelled step as one sample.

    scikit-learn's own scorers take a recording for one sample, and steps of 0 and 1 for its many labels.
    With metadata routing on, this one also gets `dt`.

    >>> from sklearn.metrics import fbeta_score
    >>> from wetcow_training.estimators import step_scorer
    >>> scoring = {"auc": step_scorer("roc_auc"), "f2": step_scorer(fbeta_score, beta=2)}

    Args:
        scoring: A scorer's name such as `"f1_macro"`, a scorer from `make_scorer`, or a metric.
        options: For a metric, the further arguments of `make_scorer`. A loss needs
            `greater_is_better=False`, and a metric of probabilities `response_method="predict_proba"`.
    """
    if callable(scoring) and not hasattr(scoring, "get_metadata_routing"):
        return StepScorer(make_scorer(scoring, **options))
    if options or not (isinstance(scoring, str) or callable(scoring)):
        raise TypeError(
            f"Got {scoring!r} with the options {options}; expected a scorer or its name alone, or a metric "
            "with options, as in step_scorer(f1_score, average='macro')."
        )
    return StepScorer(get_scorer(scoring))


class StepScorer(BaseEstimator):
    """It is an estimator only to have `set_score_request`."""

    __metadata_request__score: ClassVar = {"dt": True, "estimator": UNUSED}

    def __init__(self, scorer: Callable[..., float]) -> None:
        self.scorer = scorer

    def score(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None, dt: Any = None) -> float:
        if hasattr(estimator, "best_estimator_"):
            return self.score(estimator.best_estimator_, X, y, sample_weight, dt)
        if isinstance(estimator, Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 else X
            return self.score(estimator[-1], X, y, sample_weight, dt)
        if not hasattr(estimator, "frame_"):
            raise TypeError(
                f"step_scorer needs a fitted estimator that answers for each step, but got {estimator!r}. "
                "For one answer a series, give scikit-learn's scorer itself."
            )
        dt = estimator._dt_to_score_with(dt)
        given = estimator._new_series(X, dt, padded=not getattr(estimator.network_, "causal", False))
        part = given.series  # A causal model answers for its padding too, which does not count.
        whole = (part.values[start : start + n] for start, n in zip(part.starts, part.lengths, strict=True))
        lengths = [len(without_padding(each.numpy())) for each in whole]
        classes = is_classifier(estimator)
        true = step_labels.end_to_end(step_labels.rows_of(y, several=not classes), given.steps, lengths)
        true = (true if classes else step_labels.amounts(true)).reshape(len(true), -1)
        weights = step_labels.step_weights(sample_weight, given.steps, lengths)

        @functools.cache
        def answers(method: str) -> np.ndarray:
            rows = zip(getattr(estimator, method)(X, dt), lengths, strict=True)
            found = np.concatenate([row[:length] for row, length in rows])
            if not classes and found.size != true.size:
                raise ValueError(f"y has {true.shape[1]} outputs, but the model gives {found[0].size}.")
            return found if classes else found.reshape(true.shape)

        def score_of(output: int) -> float:
            own = true[:, output]
            known = step_labels.is_known(own) if classes else ~np.isnan(own)
            own, steps = np.ma.getdata(own)[known], known if classes else (known, output)
            own = np.array(own.tolist()) if own.dtype == object else own
            weighted = {} if weights is None else {"sample_weight": weights[known]}
            return self.scorer(
                _EndToEnd(estimator, lambda method: answers(method)[steps]), None, own, **weighted
            )

        return float(np.mean([score_of(output) for output in range(true.shape[1])]))

    __call__ = score


class _EndToEnd:
    """The estimator as a scorer needs it: with an answer for each sample, by whichever method it asks for."""

    def __init__(self, estimator: Any, answers: Callable[[str], np.ndarray]) -> None:
        self.estimator, self.answers = estimator, answers

    def __sklearn_tags__(self) -> Any:
        return get_tags(self.estimator)

    def __getattr__(self, name: str) -> Any:
        def method(X: Any) -> np.ndarray:
            return self.answers(name)

        method.__name__ = name
        return method if callable(found := getattr(self.estimator, name)) else found
