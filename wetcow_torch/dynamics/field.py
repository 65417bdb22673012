"""The vector field of a lone mode, which the layers and the simulator share."""

from typing import Any


def mode_field(
    x: Any, y: Any, amplitude: Any, gamma: Any, omega: Any, alpha: Any, p: Any, q: Any, m: Any, n: Any
) -> tuple[Any, Any]:
    """``z·(γ + iω + b·z + c·conj(z) − α|z|)`` for ``z = x + iy``, as its real and imaginary parts.

    It is arithmetic alone, so it takes tensors, arrays and numbers, and numba can compile it.
    """
    growth = gamma + p * x + q * y - alpha * amplitude
    turn = omega + m * x + n * y
    return growth * x - turn * y, growth * y + turn * x


def phase_field(x: Any, y: Any, omega: Any, drive_x: Any, drive_y: Any) -> tuple[Any, Any]:
    """The phase-only limit: ``z`` keeps its amplitude, and the drive can only turn it."""
    turn = omega + (x * drive_y - y * drive_x) / (x * x + y * y)
    return -turn * y, turn * x
