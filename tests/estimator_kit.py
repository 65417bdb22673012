"""Small estimators, and series for them."""

import numpy as np
import pytest

from wetcow_training.estimators import WetcowClassifier

both_methods = pytest.mark.parametrize("method", ["trained", "one-pass"])


def small(method, kind=WetcowClassifier, **options):
    size = {"hidden_size": 16, "max_steps": 40} if method == "trained" else {"hidden_size": 256}
    if method == "one-pass":
        options.pop("max_steps", None)
    return kind(method, **size | {"random_state": 0} | options)


def rhythms(count, steps=40, channels=1, seed=0, speed=1.0):
    """The first channel has one of two frequencies. The others are noise."""
    rng, y = np.random.default_rng(seed), np.arange(count) % 2
    x = 0.2 * rng.normal(size=(count, steps, channels))
    x[..., 0] += np.sin(speed * (0.4 + 0.7 * y[:, None]) * np.arange(steps) + rng.uniform(0, 7, (count, 1)))
    return x, y


def spells(count, steps=400, lasting=50, channels=1, seed=0):
    """Recordings that change between two rhythms and silence, with a label for each step."""
    rng = np.random.default_rng(seed)
    y = rng.integers(3, size=(count, steps // lasting + 1)).repeat(lasting, 1)[:, :steps]
    x = 0.1 * rng.normal(size=(count, steps, channels))
    x[..., 0] += (y > 0) * np.sin(np.cumsum(0.9 * y, 1))
    return x, y
