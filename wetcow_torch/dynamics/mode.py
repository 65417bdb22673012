"""The constants of a wave mode, and their forms in the papers."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wetcow_torch._types import TensorLike

# A trainable mode keeps hypot(p, q) / α below this, so that rounding cannot turn saturation into growth.
MAX_ANISOTROPY = 1 - 1e-4


def as_tensor(name: str, value: Any, *, real: bool = True) -> Tensor:
    """A floating tensor as it is, and anything else as a copy in double precision."""
    if not isinstance(value, Tensor):
        try:
            array = np.array(value)
            value = torch.from_numpy(
                array.astype(np.complex128 if array.dtype.kind == "c" else float, casting="same_kind")
            )
        except (TypeError, ValueError):
            raise TypeError(
                f"{name} must be a number, an array or a tensor, but got {value!r:.60}."
            ) from None
    if real and value.is_complex():
        raise TypeError(f"{name} must be real, but got {value.dtype}.")
    return value if value.is_floating_point() or value.is_complex() else value.double()


def _tensors(**values: Any) -> list[Tensor]:
    return [as_tensor(name, value) for name, value in values.items()]


def _parts(value: Tensor) -> tuple[Tensor, Tensor]:
    return (value.real, value.imag) if value.is_complex() else (value, torch.zeros_like(value))


@dataclass(frozen=True, eq=False, init=False)
class Mode:
    """The constants of one mode, or of many, in ``dz/dt = z·(γ + iω + b·z + c·conj(z) − α|z|)``.

    Each is a number or a tensor, and they broadcast against each other. Tensors are kept as they come,
    so gradients reach them. Amplitudes stay bounded where ``alpha > |beta_a + conj(beta_adag)|``.

    >>> from wetcow_torch import Mode
    >>> modes = Mode(gamma=[0.1, 0.2, 0.3], omega=1.0, alpha=3.0, beta_a=1.0, beta_adag=0.5j)
    >>> modes.shape
    torch.Size([3])

    Args:
        gamma: excitation (positive) or damping (negative).
        omega: angular frequency at small amplitude.
        alpha: saturation.
        beta_a: the complex constant ``b``.
        beta_adag: the complex constant ``c``.
    """

    gamma: Tensor
    omega: Tensor
    alpha: Tensor
    beta_a: Tensor
    beta_adag: Tensor

    def __init__(
        self,
        gamma: TensorLike,
        omega: TensorLike,
        alpha: TensorLike,
        beta_a: TensorLike,
        beta_adag: TensorLike,
    ) -> None:
        for field, value in zip(fields(self), (gamma, omega, alpha, beta_a, beta_adag), strict=True):
            object.__setattr__(self, field.name, as_tensor(field.name, value, real="beta" not in field.name))
        try:
            _ = self.shape
        except RuntimeError:
            shapes = ", ".join(f"{name} {tuple(value.shape)}" for name, value in vars(self).items())
            raise ValueError(f"A mode's constants must broadcast together, but got {shapes}.") from None

    @property
    def shape(self) -> torch.Size:
        """The shape that the constants broadcast to."""
        return torch.broadcast_shapes(*(value.shape for value in vars(self).values()))

    @classmethod
    def standard(cls, gamma: TensorLike, omega: TensorLike = 1.0) -> "Mode":
        """The papers' standard mode: α = 3, β_a = 2, β_a† = 1, δ_a = −π/4 and δ_a† = π/4.

        It spikes as ``gamma`` nears ``2·omega``, and rests beyond.

        >>> from wetcow_torch import Mode
        >>> Mode.standard(1.5).alpha.item()
        3.0
        """
        return cls.from_hamiltonian(gamma, omega, 3, 2, 1, -math.pi / 4, math.pi / 4)

    @classmethod
    def from_hamiltonian(
        cls,
        gamma: TensorLike,
        omega: TensorLike,
        alpha: TensorLike,
        beta_a: TensorLike,
        beta_adag: TensorLike,
        delta_a: TensorLike,
        delta_adag: TensorLike,
    ) -> "Mode":
        """From real strengths and phase delays: ``b = β_a·exp(−iδ_a)`` and ``c = β_a†·exp(+iδ_a†)``.

        >>> from wetcow_torch import Mode
        >>> Mode.from_hamiltonian(1.5, 1, 3, beta_a=2, beta_adag=1, delta_a=0, delta_adag=0).beta_a.item()
        (2+0j)
        """
        b, c, b_delay, c_delay = _tensors(
            beta_a=beta_a, beta_adag=beta_adag, delta_a=delta_a, delta_adag=delta_adag
        )
        return cls(gamma, omega, alpha, b * torch.exp(-1j * b_delay), c * torch.exp(1j * c_delay))

    @classmethod
    def from_amplitude_phase(
        cls,
        gamma: TensorLike,
        omega: TensorLike,
        alpha: TensorLike,
        w_a: TensorLike,
        w_phi: TensorLike,
        psi: TensorLike,
    ) -> "Mode":
        """From ``dA/dt = γA + A²(wᵃ·cos(φ − ψ) − α)`` and ``dφ/dt = ω + A·wᵠ·cos φ``.

        >>> from wetcow_torch import Mode
        >>> Mode.from_amplitude_phase(1.5, 1, 3, w_a=2, w_phi=1, psi=0).beta_a.item()
        (1+0.5j)
        """
        w_a, w_phi, psi = _tensors(w_a=w_a, w_phi=w_phi, psi=psi)
        return from_cartesian(gamma, omega, alpha, w_a * psi.cos(), w_a * psi.sin(), w_phi, 0.0)

    @classmethod
    def from_wave_number(
        cls,
        gamma: TensorLike,
        omega: TensorLike,
        k: TensorLike,
        alpha: TensorLike,
        beta: TensorLike,
        delta_a: TensorLike,
        delta_b: TensorLike,
    ) -> "Mode":
        """From a wave of number ``k`` in a medium with ``Ω = omega``, whose frequency is ``Ω/k``::

        dA/dt = γA/k² + g·A²·cos(φ − δ_A) − 2αA²,   dφ/dt = Ω/k − g·A·sin(φ − δ_B),   g = β/(Ω²|k|³)

        >>> from wetcow_torch import Mode
        >>> modes = Mode.from_wave_number(1, 1, k=[1, 2, 4], alpha=1, beta=1, delta_a=0, delta_b=0)
        >>> modes.omega.tolist()  # shorter waves are slower
        [1.0, 0.5, 0.25]
        """
        gamma, omega, k, alpha, beta, a, b = _tensors(
            gamma=gamma, omega=omega, k=k, alpha=alpha, beta=beta, delta_a=delta_a, delta_b=delta_b
        )
        if not (k.all() and omega.all()):
            raise ValueError("k and omega must not be 0: the mode's constants divide by them.")
        g = beta / (omega**2 * k.abs() ** 3)
        return from_cartesian(
            gamma / k**2, omega / k, 2 * alpha, g * a.cos(), g * a.sin(), g * b.sin(), -g * b.cos()
        )


def from_cartesian(
    gamma: TensorLike,
    omega: TensorLike,
    alpha: TensorLike,
    p: Tensor | float,
    q: Tensor | float,
    m: Tensor | float,
    n: Tensor | float,
) -> Mode:
    """The mode with ``b·z + c·conj(z) = (p·x + q·y) + i(m·x + n·y)``."""
    return Mode(gamma, omega, alpha, ((p + n) + 1j * (m - q)) / 2, ((p - n) + 1j * (m + q)) / 2)


def anisotropy(alpha: Tensor, stored: Tensor, softness: float = 1.0) -> Tensor:
    """``(p, q)`` that keep a mode bounded, from any two numbers on the first axis of ``stored``."""
    return stored * (MAX_ANISOTROPY * alpha * torch.rsqrt((stored * stored).sum(0) + softness**2))


def cartesian(mode: Mode) -> tuple[Tensor, ...]:
    """``(γ, ω, α, p, q, m, n)``: the inverse of ``from_cartesian``."""
    if not isinstance(mode, Mode):
        raise TypeError(f"mode must be a wetcow_torch.Mode, but got {type(mode).__name__}.")
    (p, m), (n, minus_q) = _parts(mode.beta_a + mode.beta_adag), _parts(mode.beta_a - mode.beta_adag)
    return mode.gamma, mode.omega, mode.alpha, p, -minus_q, m, n
