import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

from wetcow_torch import io
from wetcow_torch._files import limits

MATRIX = np.array([[0, 1, 20], [3, 0, 0], [0, 7, 0]])
WRITERS = {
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
        "new.mat": "v7.3 .* '-v7'",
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
