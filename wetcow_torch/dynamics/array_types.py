"""The types of the arrays that ``simulate`` and the layers accept."""

from typing import Protocol

from numpy.typing import ArrayLike
from torch import Tensor


class SciPySparse(Protocol):
    """Any of SciPy's sparse matrices and arrays, described so that SciPy need not be imported."""

    def tocsr(self) -> object: ...


TensorLike = Tensor | ArrayLike  # a number, a list of them, an array or a tensor
MatrixLike = TensorLike | SciPySparse
