"""Crops, splits and scores where each step has a label."""

import itertools

import numpy as np
import pytest
import torch
from estimator_kit import spells
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import accuracy_score, f1_score

from wetcow_training.data import ClassificationData
from wetcow_training.data.steps import Crops, StepSeries
from wetcow_training.tasks import StepClassification


def segments(labels, known):
    runs = itertools.groupby(range(len(labels)), lambda i: labels[i] if known[i] else None)
    return [(label, set(steps)) for label, steps in runs if label is not None]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), flicker=st.floats(0, 0.5), missing=st.floats(0, 0.2))
def test_the_scores_are_scikit_learns_and_a_plain_loops(seed, flicker, missing):
    rng, true = np.random.default_rng(seed), spells(3, 40, 5, seed=seed)[1]
    predicted = np.where(rng.random(true.shape) < flicker, rng.integers(4, size=true.shape), np.roll(true, 1))
    known = rng.random(true.shape) >= missing
    task = StepClassification()
    found = task.metrics(task.tally(torch.eye(5)[predicted], torch.tensor(np.where(known, true, -100))))
    hits = count = 0
    for row in range(3):
        wanted, given = (segments(each[row], known[row]) for each in (true, predicted))
        hits += sum(a == b and len(x & y) / len(x | y) > 0.5 for a, x in wanted for b, y in given)
        count += len(wanted) + len(given)
    assert found["segment_f1"] == pytest.approx(2 * hits / count)
    assert found["accuracy"] == pytest.approx(accuracy_score(true[known], predicted[known]))
    assert found["macro_f1"] == pytest.approx(f1_score(true[known], predicted[known], average="macro"))


def test_a_crop_stays_in_its_recording_and_a_rare_class_gets_more_than_its_share():
    lengths, labels = torch.tensor([30, 100_000, 50_000]), torch.full((150_030,), -100)
    labels[:90_000], labels[120_000:120_009] = 0, 1
    part = StepSeries(torch.arange(150_030.0)[:, None], labels, lengths, None)
    inputs, found, counts, _ = Crops(part, 50, 4).take(torch.arange(3000))
    for values, own, count in zip(inputs[..., 0].long(), found, counts, strict=True):
        assert (values[:count].diff() == 1).all() and (own[count:] == -100).all()
        assert torch.equal(own[:count], labels[values[:count]]) and own.max() >= 0
        assert len(torch.bucketize(values, lengths.cumsum(0), right=True).unique()) == 1
    assert 2 <= (found == 1).any(1).sum() <= 9  # Its share of the steps would give it 0.3 of these crops.


@pytest.mark.parametrize(("count", "how"), [(1, "stretches"), (3, "stretches"), (10, "10 recordings")])
def test_no_part_touches_another_and_training_keeps_every_class(count, how):
    y = spells(count, 2000)[1]
    y[-1, -20:] = 3
    np.savez("x.npz", x=np.arange(y.size).reshape(y.shape) + np.arange(count)[:, None], y=y)
    data = ClassificationData("x.npz")
    assert how in data.summary and 3 in data.parts.train.labels
    steps = [set(part.inputs[:, 0].tolist()) for part in data.parts]
    assert sum(map(len, steps)) > 0.9 * y.size
    for one, other in itertools.permutations(steps, 2):
        assert not one & (other | {step + 1 for step in other})
    for part in data.parts:
        assert all((each.diff(dim=0) == 1).all() for each in part.inputs.split(part.lengths.tolist()))


def test_a_subject_is_in_one_part():
    groups = np.arange(18) // 3
    np.savez("x.npz", x=groups[:, None] + np.random.rand(18, 200) / 2, y=spells(18, 200)[1], groups=groups)
    subjects = [part.inputs.floor().unique().tolist() for part in ClassificationData("x.npz").parts]
    assert sorted(itertools.chain(*subjects)) == list(range(6))
