"""What the public functions take in place of a tensor."""

from typing import Protocol, TypeAlias

from numpy.typing import ArrayLike
from torch import Tensor


class SciPySparse(Protocol):
    """A sparse array or matrix, described so that SciPy need not be imported."""

    def tocsr(self, copy: bool = ...) -> object: ...


TensorLike: TypeAlias = Tensor | ArrayLike  # ArrayLike covers numbers, nested lists and NumPy arrays.
MatrixLike: TypeAlias = TensorLike | SciPySparse
