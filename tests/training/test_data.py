from pathlib import Path

import numpy as np
import pytest
import torch
import torchvision
from idx_kit import idx_bytes, write_idx_folder

from wetcow_training.data import ClassificationData
from wetcow_training.data.scan import scan
from wetcow_training.errors import InputError

IMAGES = torch.arange(32.0).reshape(2, 4, 4)


def rows_of(inputs):
    return [tuple(row) for row in inputs.flatten(1).tolist()]


def test_rows_and_pixels_keep_reading_order():
    assert scan(IMAGES, "rows", None)[0, 1].tolist() == [4, 5, 6, 7]
    assert scan(IMAGES, "pixels", None)[0].tolist() == [[pixel] for pixel in range(16)]


def test_the_permutation_is_the_same_for_every_image_and_seed():
    torch.manual_seed(1)
    first, second = scan(IMAGES, "permuted", None)[..., 0]
    assert first.tolist() == [12, 10, 9, 6, 11, 8, 13, 5, 2, 14, 15, 0, 4, 3, 7, 1]
    assert torch.equal(second, first + 16)


def test_downsampling_averages_blocks():
    assert scan(IMAGES, "rows", 2)[0].tolist() == [[2.5, 4.5], [10.5, 12.5]]


def test_digits_split_three_ways_with_a_fixed_test_set():
    data, other = ClassificationData().parts, ClassificationData(split_seed=1).parts
    assert [part.inputs.shape for part in data] == [(1293, 8, 8), (144, 8, 8), (360, 8, 8)]
    assert len({row for part in data for row in rows_of(part.inputs)}) == 1797
    assert (data.train.inputs.min(), data.train.inputs.max()) == (0, 1)
    assert torch.equal(data.test.inputs, other.test.inputs)
    assert not torch.equal(data.val.inputs, other.val.inputs)


def test_an_epoch_holds_each_example_once_with_its_label(tmp_path):
    write_idx_folder(tmp_path)
    data = ClassificationData(str(tmp_path), batch_size=16)
    torch.manual_seed(0)
    loader = data.train_dataloader()
    first, second = list(loader), list(loader)
    assert [len(batch.labels) for batch in first] == [16, 16, 16, 6]
    inputs, labels = map(torch.cat, zip(*first, strict=True))
    assert sorted(rows_of(inputs)) == sorted(rows_of(data.parts.train.inputs))
    assert torch.equal(inputs.sum(dim=2).argmax(dim=1), labels)
    assert not torch.equal(first[0].inputs, second[0].inputs)

    torch.manual_seed(0)
    torch.rand(5)  # As a model of another size would.
    assert torch.equal(next(iter(data.train_dataloader())).inputs, first[0].inputs)


@pytest.mark.parametrize(
    ("place", "zipped", "rename"),
    [
        (".", False, str),
        ("mnist", True, "{}.gz".format),
        ("MNIST/raw", False, str),
        (".", False, lambda name: name.replace("-idx", ".idx").upper()),
    ],
)
def test_idx_files_are_found_and_nothing_is_written(tmp_path, place, zipped, rename):
    images, labels = write_idx_folder(tmp_path / place, zipped=zipped, rename=rename)["t10k"]
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    data = ClassificationData("mnist", root=tmp_path)
    np.testing.assert_allclose(data.parts.test.inputs, images / 255, rtol=1e-6)
    np.testing.assert_array_equal(data.parts.test.labels, labels)
    assert (data.input_size, data.num_classes) == (4, 3)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before


@pytest.mark.parametrize(("source", "name"), [("mnist", "MNIST"), ("fashion-mnist", "FashionMNIST")])
def test_a_missing_data_set_is_downloaded_once(monkeypatch, source, name):
    folders = []

    def download(self):
        folders.append(Path(self.raw_folder))
        write_idx_folder(folders[-1])

    monkeypatch.setattr(torchvision.datasets.MNIST, "download", download)
    assert [len(ClassificationData(source).parts.test.labels) for _ in range(2)] == [21, 21]
    assert len(folders) == 1 and len(list(Path("data", name, "raw").iterdir())) == 4


def test_a_download_that_is_cut_short_leaves_no_file_to_be_found_later(monkeypatch):
    def download(self):
        write_idx_folder(Path(self.raw_folder))
        next(Path(self.raw_folder).iterdir()).write_bytes(b"\0\0")
        raise OSError("connection reset")

    monkeypatch.setattr(torchvision.datasets.MNIST, "download", download)
    with pytest.raises(InputError, match="connection reset"):
        ClassificationData("mnist").train_dataloader()
    assert not [path for path in Path("data").rglob("*") if path.is_file()]


@pytest.mark.parametrize(("download", "reason"), [(True, "no route"), (False, "data.download is false")])
def test_with_no_files_and_no_download_the_error_says_where_to_put_them(tmp_path, download, reason):
    with pytest.raises(InputError, match=reason) as error:
        ClassificationData("fashion-mnist", download=download).train_dataloader()
    assert "t10k-labels-idx1-ubyte" in str(error.value)
    assert str(tmp_path / "data" / "fashion-mnist") in str(error.value)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t10k-labels-idx1-ubyte", None, "lacks t10k-labels-idx1-ubyte"),
        ("t10k-labels-idx1-ubyte", np.zeros(20), "21 images, but .* 20 labels"),
        ("t10k-images-idx3-ubyte", np.zeros((21, 5, 4)), r"\(4, 4\) and test images of size \(5, 4\)"),
        ("train-labels-idx1-ubyte", [9, 0, 0, 3, 0, 2, 7, 2, 5, 5, 0, 9] * 5, "holds fashion-mnist"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(tmp_path, name, content, message):
    write_idx_folder(tmp_path)
    (tmp_path / name).unlink()
    if content is not None:
        (tmp_path / name).write_bytes(idx_bytes(content))
    with pytest.raises(InputError, match=message):
        ClassificationData("mnist", root=tmp_path).train_dataloader()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "cifar"}, "'cifar'; expected digits, mnist, fashion-mnist, a folder"),
        ({"order": "columns"}, "'columns'; expected one of rows, pixels, permuted"),
        ({"size": 9}, "data.size is 9; expected 1 to 8"),
        ({"batch_size": 0}, "data.batch_size is 0"),
        ({"val_fraction": 10}, "data.val_fraction is 10"),
        ({"val_fraction": 1e-5}, "holds out 0 of 1437"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        ClassificationData(**options).train_dataloader()
