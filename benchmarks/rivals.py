"""The classifiers that the benchmarks on whole series compare, behind one interface.

aeon needs an older numba than the newest, so the peers are best installed in an environment of their own:

    python -m venv peers && peers/bin/pip install ".[peers]"
"""

import time
import warnings

import numpy as np
import torch
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from threadpoolctl import threadpool_limits

from wetcow_training.estimators import WetcowClassifier

# The trained network's variants. The solved head would hide how they differ, so all but the first go without
# it.
_VARIANTS = {layer: {"layer": layer} for layer in ("wetcow", "gru", "lstm", "kuramoto", "lif")}
_VARIANTS |= {name: {"ablation": name} for name in ("uncoupled", "no-beta", "gate-only", "near-critical")}
OPTIONS = {"trained": {}} | {name: each | {"solved_head": False} for name, each in _VARIANTS.items()}


class MiniRocket:
    """aeon's, with its defaults. It takes one length only, so series are padded with their last value."""

    def __init__(self, seed, class_weight=None, large=False):
        from aeon.classification.convolution_based import MiniRocketClassifier

        ridge = None
        if large:  # Its own leave-one-out search for the penalty then takes many times as long.
            split = ShuffleSplit(1, test_size=0.1, train_size=0.1, random_state=seed)
            ridge = RidgeClassifier(class_weight=class_weight)
            ridge = GridSearchCV(
                ridge, {"alpha": [1, 1000]}, scoring=class_weight and "balanced_accuracy", cv=split
            )
        self.model = MiniRocketClassifier(random_state=seed, estimator=ridge)

    def _array(self, series):
        cut = [each[: self.steps] for each in series]
        return np.stack([np.pad(each, ((0, self.steps - len(each)), (0, 0)), "edge").T for each in cut])

    def fit(self, series, labels):
        self.steps = max(map(len, series))
        self.model.fit(self._array(series), labels)
        return self

    def predict(self, series, dt=None):
        return self.model.predict(self._array(series if dt is None else refilled(series, dt)))

    def decision_function(self, series):
        """aeon's own probabilities are only 0 or 1, which would be unfair to it in an AUC."""
        return self.model.pipeline_.decision_function(self._array(series))


class Braindecode:
    """One of braindecode's networks, with its defaults, trained by AdamW for so many seconds."""

    def __init__(self, name, seconds):
        from braindecode import models

        self.kind, self.seconds = getattr(models, name), seconds

    def _inputs(self, x):
        inputs = torch.from_numpy((x - x.mean(1, keepdims=True)) / self.std).mT.contiguous()
        return inputs.repeat(1, 1 + (x.shape[2] == 1), 1)  # ShallowFBCSPNet fails on a lone channel.

    def fit(self, x, y):
        torch.manual_seed(0)
        start, (classes, labels) = time.process_time(), np.unique(y, return_inverse=True)
        self.std = x.std(1).mean(0)
        inputs, labels = self._inputs(x), torch.from_numpy(labels)
        self.network = self.kind(n_chans=inputs.shape[1], n_outputs=len(classes), n_times=x.shape[1])
        optimizer = torch.optim.AdamW(self.network.parameters())
        while (done := (time.process_time() - start) / self.seconds) < 1:
            optimizer.param_groups[0]["lr"] = 0.003 * (1 + np.cos(np.pi * done)) / 2
            rows = torch.randperm(len(x))[:16]
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(self.network(inputs[rows]), labels[rows]).backward()
            optimizer.step()

    @torch.no_grad()
    def predict_proba(self, x):
        return torch.cat([self.network.eval()(each).softmax(1) for each in self._inputs(x).split(32)]).numpy()


def refilled(series, dt):
    """Interpolated back to steps of 1."""
    return [
        np.stack([np.interp(np.arange(dt * len(x)), dt * np.arange(len(x)), channel) for channel in x.T], 1)
        for x in series
    ]


def build(name, seed=0, steps=None, class_weight=None, large=False):
    if name == "minirocket":
        return MiniRocket(seed, class_weight, large)
    method = "one-pass" if name == "one-pass" else "trained"
    return WetcowClassifier(
        method, random_state=seed, max_steps=steps, model_options=OPTIONS.get(name), class_weight=class_weight
    )


def one_thread():
    """Before every run, since MiniRocket's kernels change the number of threads that torch has."""
    torch.set_num_threads(1)
    threadpool_limits(1)
    return time.process_time()


def warm_up(name):
    """Keep compilation out of the times."""
    for channels, lengths in (1, [32] * 4), (2, [30, 31, 32, 33]):
        series = [np.random.default_rng(n).normal(size=(n, channels)).astype(np.float32) for n in lengths]
        with warnings.catch_warnings(action="ignore"):
            build(name, 0, None if name == "one-pass" else 1).fit(series, np.arange(4) % 2).predict(series)
