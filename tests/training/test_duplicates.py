"""The commands warn when series that they score are also trained on."""

from pathlib import Path

import numpy as np
import pytest
import torch
from series_kit import waves, write_csv

from wetcow_training.data import ClassificationData

ONE_PASS = ["one-pass", "--data.source=train.csv", "--model.hidden_size=16", "--out=run"]
X, Y = waves(45, 8)
X[:, 2] = np.nan


def test_a_test_file_that_shares_series_is_counted_in_any_format(wetcow):
    write_csv("train.csv", X[:30], Y[:30])
    np.savez("test.npz", x=X[26:], y=Y[26:])
    warning = "4 of the 19 test series are also in the training data"
    assert warning in wetcow(*ONE_PASS, "--data.test_source=test.npz")
    assert warning in wetcow("test", "--ckpt_path=run")
    Path("train.csv").unlink()
    assert "training data" not in wetcow("test", "--ckpt_path=run")


def test_only_the_part_that_was_not_held_out_counts_as_seen(wetcow):
    write_csv("train.csv", X[:30], Y[:30])
    write_csv("all.csv", X, Y)
    assert "training data" not in wetcow(*ONE_PASS) + wetcow("test", "--ckpt_path=run")
    assert "24 of the 45 test series" in wetcow("test", "--ckpt_path=run", "--data.test_source=all.csv")


def test_copies_on_both_sides_of_a_split_are_counted():
    write_csv("twice.csv", np.tile(X, (2, 1, 1)), np.tile(Y, 2))
    data = ClassificationData("twice.csv")
    train, val, test = (
        [tuple(row) for row in part.take(torch.arange(len(part.labels))).inputs[:, 3:, 0].tolist()]
        for part in data.parts
    )
    assert f"{sum(row in train + val for row in test)} of the {len(test)} test series" in data.summary
    assert f"{sum(row in train for row in val)} of the {len(val)} validation series" in data.summary


@pytest.mark.parametrize("stretch", [1, 2])
def test_the_same_values_at_other_times_are_another_series(stretch):
    times = np.tile(np.arange(8.0), (45, 1))
    np.savez("train.npz", x=X, y=Y, times=times)
    np.savez("test.npz", x=X, y=Y, times=stretch * times)
    assert ("45 of the 45" in ClassificationData("train.npz", test_source="test.npz").summary) == (
        stretch == 1
    )
