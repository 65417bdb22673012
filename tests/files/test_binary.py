import bz2
import gzip
import pickle
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import mmwrite, savemat

from wetcow_torch import io
from wetcow_torch._files import limits

MATRIX = np.array([[0, 1, 20], [3, 0, 0], [0, 7, 0]])


def save_v73(file, matrix):
    """As MATLAB does: transposed, with complex numbers as pairs, and a sparse matrix by columns."""

    def stored(values):
        return (
            np.rec.fromarrays([values.real, values.imag], names="real,imag")
            if np.iscomplexobj(values)
            else values
        )

    with h5py.File(file.name, "w", userblock_size=512) as hdf5:
        if sparse.issparse(matrix):
            variable = hdf5.create_group("w")
            variable.attrs["MATLAB_sparse"] = np.uint64(matrix.shape[0])
            variable["data"] = stored(matrix.data)
            variable["ir"], variable["jc"] = matrix.indices.astype("u8"), matrix.indptr.astype("u8")
        else:
            variable = hdf5.create_dataset("w", data=stored(matrix.T), compression="gzip")
        variable.attrs["MATLAB_class"] = np.bytes_("double")
        hdf5.create_dataset("names", data=np.ones((3, 3), "u2")).attrs["MATLAB_class"] = np.bytes_("char")
        hdf5.create_group("#refs#")
    file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_tvb(path, folder="", suffix=".txt", **matrices):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"__MACOSX/{folder}._weights.txt", b"\0\5")
        for name, matrix in matrices.items():
            text = "\n".join(" ".join(map(str, row)) for row in matrix.tolist()).encode()
            archive.writestr(folder + name + suffix, bz2.compress(text) if "bz2" in suffix else text)
    return path


WRITERS = {
    "dense.mtx": mmwrite,
    "sparse.mtx": lambda file, m: mmwrite(file, sparse.coo_matrix(m)),
    "v73.mat": save_v73,
    "sparse-v73.mat": lambda file, m: save_v73(file, sparse.csc_matrix(m)),
    "plain.npy": np.save,
    "fortran.npy": lambda file, m: np.save(file, np.asfortranarray(m).astype(m.dtype.newbyteorder(">"))),
    "named.NPZ": lambda file, m: np.savez(file, w=m, names=np.array(["a", None]), sizes=np.arange(3)),
    "packed.npz": np.savez_compressed,
    "v4.mat": lambda file, m: savemat(file, {"w": m * 1.0}, format="4"),
    "v6.mat": lambda file, m: savemat(file, {"w": m, "n": 3, "names": ["a", "b"], "info": {"age": 30}}),
    "v7.MAT": lambda file, m: savemat(file, {"n": 3, "w": m}, do_compression=True),
    "sparse.mat": lambda file, m: savemat(file, {"w": sparse.csc_matrix(m * 1.0)}),
    "sparse-csr.npz": lambda file, m: sparse.save_npz(file, sparse.csr_array(m)),
    "sparse-coo.npz": lambda file, m: sparse.save_npz(file, sparse.coo_matrix(m), compressed=False),
}


def write(folder, name, matrix=MATRIX):
    with (folder / name).open("wb") as file:
        WRITERS[name](file, matrix)
    return folder / name


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(("scale", "dtype"), [(1, torch.float64), (1 - 2j, torch.complex128)])
def test_each_format_keeps_values_orientation_and_sparsity(tmp_path, name, scale, dtype):
    matrix = io.load_matrix(str(write(tmp_path, name, MATRIX * scale)))
    assert (matrix.dtype, matrix.is_sparse) == (dtype, "sparse" in name)
    np.testing.assert_array_equal(matrix.to_dense(), MATRIX * scale)


@pytest.mark.parametrize("name", ["two.npz", "two.mat"])
def test_several_matrices_need_a_key(tmp_path, name):
    path, arrays = tmp_path / name, {"counts": MATRIX, "lengths": 2 * MATRIX}
    np.savez(path, **arrays) if name == "two.npz" else savemat(path, arrays)
    np.testing.assert_array_equal(io.load_matrix(path, "lengths"), 2 * MATRIX)
    for key in (None, "weights"):
        with pytest.raises(ValueError, match=r"holds 'counts' \(3, 3\), 'lengths' \(3, 3\). Choose one"):
            io.load_matrix(path, key)


def test_what_is_not_a_matrix_is_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[{}, {}]]))
    np.save(tmp_path / "stack.npy", np.zeros((2, 3, 3)))
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    np.savez(tmp_path / "outside.npz", format="csr", shape=(2, 2), data=[1], indices=[9], indptr=[0, 1, 1])
    for name, message in {
        "objects.npy": "pickled objects",
        "stack.npy": r"shape \(2, 3, 3\)",
        "new.mat": "cut short, damaged or not a MATLAB v7.3",
        "outside.npz": "damaged",
    }.items():
        with pytest.raises(ValueError, match=f"{name}.*{message}"):
            io.load_matrix(tmp_path / name)


def test_false_sizes_and_large_archives_are_refused_before_allocation(tmp_path, monkeypatch):
    npy = write(tmp_path, "plain.npy")
    npy.write_bytes(npy.read_bytes().replace(b"(3, 3), }      ", b"(9000, 9000), }"))
    with zipfile.ZipFile(tmp_path / "false.npz", "w") as archive:
        archive.write(npy, "w.npy")
    mat = write(tmp_path, "v6.mat")
    mat.write_bytes(mat.read_bytes().replace(struct.pack("<II", 12, 72), struct.pack("<II", 12, 2**30)))
    large = [write(tmp_path, name, np.zeros((2500, 2500))) for name in ("packed.npz", "v7.MAT")]
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10**6)

    tracemalloc.start()
    try:
        for path in (npy, tmp_path / "false.npz", mat, *large):
            with pytest.raises(ValueError, match="unpacks past" if path in large else "header claims"):
                io.load_matrix(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6  # Each large matrix is 50 MB.
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore")
@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(name=st.sampled_from(list(WRITERS)), at=st.integers(0, 2000), byte=st.none() | st.integers(0, 255))
def test_a_cut_or_damaged_file_gives_a_matrix_or_one_line(tmp_path_factory, name, at, byte):
    path = write(tmp_path_factory.getbasetemp(), name)
    content = path.read_bytes()
    at %= len(content)
    path.write_bytes(content[:at] + (b"" if byte is None else bytes([byte]) + content[at + 1 :]))
    try:
        assert io.load_matrix(path).dim() == 2
    except ValueError as error:
        assert name in str(error) and "\n" not in str(error)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    name=st.sampled_from(["dense.mtx", "sparse.mtx", "v73.mat", "sparse-v73.mat"]),
    shape=st.tuples(st.integers(2, 5), st.integers(2, 5)),
    mirror=st.sampled_from([None, np.positive, np.negative, np.conj]),
    imaginary=st.sampled_from([0, 1j]),
    seed=st.integers(0, 99),
)
def test_any_matrix_comes_back(tmp_path_factory, name, shape, mirror, imaginary, seed):
    if (name, mirror) == ("dense.mtx", np.negative):
        imaginary = 0  # Older SciPy writes that diagonal, against the format.
    real, other = np.random.default_rng(seed).integers(-2, 3, (2, *shape)) / 4
    matrix = real + imaginary * other
    if mirror:  # Matrix Market then keeps one triangle.
        square = matrix[: min(shape), : min(shape)]
        matrix = square + mirror(square.T)
    path = write(tmp_path_factory.getbasetemp(), name, matrix)
    np.testing.assert_array_equal(io.load_matrix(path).to_dense(), matrix)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("real general\n2 2 2\n1 2 5\n", "has 1 entries .* cut short"),
        ("real general\n2 2 1\n1 2 1,5\n", "1,5"),
        ("real general\n2 2 1\n0 1 5\n", "counts from 1"),
        ("pattern symmetric\n2 2 2\n1 2\n2 1\n", "both sides"),
        ("real general\n2 2 9000000000\n1 2 5\n", "past the limit"),
    ],
)
def test_faults_in_matrix_market(tmp_path, text, message):
    (tmp_path / "net.mtx").write_text("%%MatrixMarket matrix coordinate " + text)
    with pytest.raises(ValueError, match=message):
        io.load_matrix(tmp_path / "net.mtx")


@settings(derandomize=True, database=None, deadline=None, max_examples=15)
@given(st.sampled_from(["", "subject/"]), st.sampled_from([".txt", ".txt.bz2"]), st.integers(1, 5))
def test_the_virtual_brains_zip_has_weights_and_lengths(tmp_path_factory, folder, suffix, size):
    weights, lengths = np.random.default_rng(size).random((2, size, size))
    path = save_tvb(
        tmp_path_factory.getbasetemp() / "c.zip", folder, suffix, weights=weights, tract_lengths=lengths
    )
    for key, matrix in ((None, weights), ("weights", weights), ("tract_lengths", lengths)):
        np.testing.assert_array_equal(io.load_matrix(path, key), matrix)


def test_packed_matrices_are_measured_before_they_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 1000)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    zeros = np.zeros((50, 50))
    for path in (
        save_tvb(tmp_path / "c.zip", "", ".txt.bz2", weights=zeros),
        write(tmp_path, "v73.mat", zeros),
    ):
        with pytest.raises(ValueError, match="unpacks past the limit of 1,000"):
            io.load_matrix(path)


@pytest.mark.parametrize("name", ["net.csv", "net.npy", "net.mat"])
def test_other_formats_are_named_by_their_content(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "book", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    h5py.File(tmp_path / "plain", "w").close()
    torch.save(torch.ones(2), tmp_path / "tensor")
    for content, called in {
        (tmp_path / "book").read_bytes(): "an Excel spreadsheet",
        (tmp_path / "plain").read_bytes(): "an HDF5 file",
        (tmp_path / "tensor").read_bytes(): "a pickle from torch.save",
        write(tmp_path, "packed.npz").read_bytes(): "a NumPy archive.* Name it .npz",
        pickle.dumps([1]): "a Python pickle",
        gzip.compress(b"1,2"): "compressed with gzip",
        struct.pack("<i340x4s", 348, b"n+1"): "a NIfTI image",
        b"PAR1\x15\x04": "a Parquet table",
        b"\x89PNG\r\n\x1a\n": "a PNG image",
        b"ID3\x04\0": "MP3 audio",
    }.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(ValueError, match=f"{name}: is {called}"):
            io.load_matrix(tmp_path / name)
