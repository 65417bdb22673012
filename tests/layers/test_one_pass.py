"""The one-pass classifier against scikit-learn's ridge regression, and fitted in pieces."""

import io

import numpy as np
import pytest
import torch
from sklearn.datasets import load_digits
from sklearn.linear_model import Ridge
from torch import nn

from wetcow_torch import OnePassClassifier
from wetcow_torch.one_pass.images import frame

DIGITS = load_digits()
IMAGES, LABELS = torch.tensor(DIGITS.images[:, None] / 16).float(), torch.tensor(DIGITS.target)
TRAIN, TEST = slice(0, 1100), slice(1500, None)  # more than one chunk


def small(classes=10, **options):
    return OnePassClassifier(classes, **{"wave_numbers": [0.7], "directions": 3, **options})


@pytest.fixture(scope="module")
def fitted():
    return small().fit(IMAGES[TRAIN], LABELS[TRAIN])


def test_it_reads_unseen_digits_with_nothing_to_backpropagate(fitted):
    assert (fitted(IMAGES[TEST]).argmax(1) == LABELS[TEST]).float().mean() > 0.94
    assert not list(fitted.parameters())
    assert fitted(IMAGES[:0]).shape == (0, 10)


def test_the_read_out_is_ridge_regression(fitted):
    train, test = (torch.cat(list(fitted._stream(IMAGES[part]))).double().numpy() for part in (TRAIN, TEST))
    ridge = Ridge(fitted.ridge * len(train) * train.var(0).mean()).fit(train, np.eye(10)[LABELS[TRAIN]])
    np.testing.assert_allclose(fitted(IMAGES[TEST]), ridge.predict(test), atol=1e-3)


def test_class_by_class_equals_all_at_once(fitted):
    model = small(1)
    for label in [3, 0, 9, 1, 2, 8, 4, 5, 7, 6]:
        chosen = LABELS[TRAIN] == label
        model.partial_fit(IMAGES[TRAIN][chosen].numpy(), LABELS[TRAIN][chosen].tolist())
    torch.testing.assert_close(model(IMAGES[TEST]), fitted(IMAGES[TEST]), rtol=0, atol=1e-3)


def test_fit_forgets_and_the_state_does_not_grow(fitted):
    model = small().fit(IMAGES[TEST], LABELS[TEST]).fit(IMAGES[:20], LABELS[:20])
    assert torch.equal(model.weight, small().fit(IMAGES[:20], LABELS[:20]).weight)
    assert [x.shape for x in model.buffers()] == [x.shape for x in fitted.buffers()]


def test_a_saved_model_scores_and_goes_on_learning(fitted):
    half = small().fit(IMAGES[:500], LABELS[:500])
    torch.save(nn.Sequential(half).state_dict(), file := io.BytesIO())
    loaded = nn.Sequential(small(2, align=False, steps=3, ridge=1))
    loaded.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    assert torch.equal(loaded(IMAGES[TEST]), half(IMAGES[TEST]))
    loaded[0].partial_fit(IMAGES[500:1100], LABELS[500:1100])
    torch.testing.assert_close(loaded(IMAGES[TEST]), fitted(IMAGES[TEST]), rtol=0, atol=1e-3)


@pytest.mark.parametrize("options", [{"steps": 0}, {"steps": 2, "coupling": 0.5}])
def test_colour_images_of_any_shape(options):
    labels = torch.arange(40) % 3
    images = 0.1 * torch.rand(40, 3, 13, 40, generator=torch.Generator().manual_seed(0))
    images[torch.arange(40), labels, 3:9, 10:25] += 0.8
    assert torch.equal(small(3, **options).fit(images[:30], labels[:30])(images[30:]).argmax(1), labels[30:])


def test_downsampling_hides_finer_detail_from_the_lattice():
    images = torch.rand(20, 1, 28, 28, generator=torch.Generator().manual_seed(0))
    mirrored = images.unflatten(3, (7, 4)).flip(4).flatten(3)  # within each block of 4 × 4
    coarse, fine = (small(align=False, downsample=size).fit(images, LABELS[:20]) for size in (7, None))
    torch.testing.assert_close(coarse(mirrored), coarse(images), rtol=0, atol=1e-3)
    assert (fine(mirrored) - fine(images)).abs().max() > 0.1


def test_aligning_before_downsampling_reads_small_scattered_digits():
    corners = torch.randint(21, (len(IMAGES), 2), generator=torch.Generator().manual_seed(0)).tolist()
    images = torch.stack(
        [nn.functional.pad(x, (a, 20 - a, b, 20 - b)) for x, (a, b) in zip(IMAGES, corners, strict=True)]
    )
    before, after = (
        (model.fit(x[TRAIN], LABELS[TRAIN])(x[TEST]).argmax(1) == LABELS[TEST]).float().mean()
        for model, x in [(small(downsample=7), images), (small(), nn.functional.avg_pool2d(images, 4))]
    )
    assert before > 0.9 > 0.7 > after


@pytest.mark.parametrize(("saved", "built"), [(7, None), (None, 7), (1, 28), (9, 5)])
def test_downsample_comes_with_the_state_dict(saved, built):
    model, loaded = small(downsample=saved).fit(IMAGES[:50], LABELS[:50]), small(downsample=built)
    loaded.load_state_dict(model.state_dict())
    assert loaded.downsample == saved
    assert torch.equal(loaded(IMAGES[TEST]), model(IMAGES[TEST]))


@pytest.mark.parametrize("size", [0, 29, 7.0, True])
def test_a_bad_downsample_is_named(size):
    with pytest.raises((TypeError, ValueError), match="downsample must be"):
        small(downsample=size)


def test_the_frame_undoes_a_shift_and_a_slant():
    y, x = torch.meshgrid(*[torch.arange(28.0) - 13.5] * 2, indexing="ij")
    upright, moved = (
        torch.exp(-((x - a - s * (y - b)) ** 2) / 12 - (y - b) ** 2 / 24)
        for a, b, s in [(0, 0, 0), (3, -2, 0.4)]
    )
    first, second, blank = frame.aligned(torch.stack([upright, moved, 0 * x])[:, None])
    assert (upright - moved).abs().max() > 0.5
    assert (first - second).abs().max() < 0.05
    assert not blank.any()


@pytest.mark.parametrize(
    ("images", "labels", "message"),
    [
        (IMAGES[:5, 0], LABELS[:5], r"got \(5, 8, 8\).*images\[:, None\]"),
        (255 * IMAGES[:5], LABELS[:5], "Divide bytes by 255"),
        (torch.cat([IMAGES[:1030], torch.nan * IMAGES[:1]]), LABELS[:1031], "from 1024 on run from nan"),
        (IMAGES[:5].expand(5, 3, 8, 8), LABELS[:5], "3 channels.*fitted on 1"),
        (IMAGES[:5], LABELS[:4], r"got \(4,\) for 5"),
        (IMAGES[:5], LABELS[:5] - 1, "integers from 0"),
        (IMAGES[:5], LABELS[:5].float(), "integers from 0"),
    ],
)
def test_bad_data_is_named_and_changes_nothing(fitted, images, labels, message):
    before = fitted.gram.clone()
    with pytest.raises(ValueError, match=message):
        fitted.partial_fit(images, labels)
    assert torch.equal(fitted.gram, before)


def test_an_unfitted_model_says_so():
    with pytest.raises(RuntimeError, match="has not been fitted"):
        small()(IMAGES[:1])
