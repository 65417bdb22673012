"""The wave field of "Universal mechanism of low-frequency brain rhythm formation", eqs. 2 to 4.

A field is real and periodic, and its last axis holds the points ``x_j = j·length/points``. Its modes are
``z = a·exp(iωt)``, in the laboratory frame as in ``simulate``. Everything here is differentiable.

The paper's nonlinearity φ² does not keep the field finite: it blew up in all six settings that we tried in
which the longest wave grows. The saturation α does not follow from this equation, but is added in the paper's
eq. 18. With ``nonlinearity=lambda u: u**2 - u**3``, the amplitude settles for γ_e = 1 and γ_d = 0.1.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
import torchdiffeq
from torch import Tensor

from wetcow_torch import _checks
from wetcow_torch._types import TensorLike
from wetcow_torch.dynamics.mode import as_tensor
from wetcow_torch.simulation.problem import as_times
from wetcow_torch.solvers import ode

__all__ = ["from_modes", "solve", "to_modes"]


def solve(
    field: TensorLike,
    t: TensorLike,
    *,
    length: float = math.tau,
    omega: TensorLike = 1.0,
    excitation: TensorLike = 0.0,
    damping: TensorLike = 0.0,
    nonlinearity: Callable[[Tensor], Tensor] | None = torch.square,
    rtol: float = 1e-7,
    atol: float = 1e-9,
) -> Tensor:
    """Integrate the potential φ by its Fourier modes, and return it as ``(len(t), *batch, points)``::

        ∂_t ∂_x²φ + γ_d·∂_x²φ + Ω·∂_xφ = −γ_e·φ − N(φ)

    A linear wave of number k has the frequency ``Ω/k`` and grows at the rate ``γ_e/k² − γ_d``. Only the
    modes of ``to_modes`` are kept, so the result has a mean of 0, at ``t[0]`` too.

    >>> import torch
    >>> from wetcow_torch import wave_field
    >>> x = torch.arange(16) * 2 * torch.pi / 16
    >>> field = wave_field.solve(x.cos(), t=[0, 1], nonlinearity=None, rtol=1e-5, atol=1e-6)
    >>> torch.allclose(field[1], (x + 1).cos(), atol=1e-3)  # The wave has moved by 1.
    True

    Args:
        field: φ at ``t[0]``, as ``(*batch, points)``. The result has its precision and device.
        t: the increasing times to keep.
        length: the period in space.
        omega, excitation, damping: Ω, γ_e and γ_d. Each is a number, or broadcasts against ``batch``.
        nonlinearity: N, applied point by point, or None for linear waves. It is taken on a grid twice as
            fine, so that squares and cubes have no aliasing.
        rtol, atol: the tolerances of the Dormand–Prince method, met in every mode.
    """
    field, t = as_tensor("field", field), as_times(t)
    k, z0 = to_modes(field, length)
    if nonlinearity is not None and not callable(nonlinearity):
        raise TypeError(f"nonlinearity must be a function of the field or None, but got {nonlinearity!r}.")
    omega, excitation, damping = _medium(field, omega=omega, excitation=excitation, damping=damping)
    rate, points = excitation / k**2 - damping + 1j * omega / k, field.shape[-1]

    def slope(time: Tensor, state: Tensor) -> Tensor:
        z = torch.view_as_complex(state)
        change = rate * z
        if nonlinearity is not None:
            change = change + _coefficients(nonlinearity(_on_grid(z, 2 * points)), len(k)) / k**2
        return torch.view_as_real(change)

    start = torch.view_as_real(z0.expand(torch.broadcast_shapes(z0.shape, rate.shape)).contiguous())
    rtol, atol = _checks.positive("rtol", rtol), _checks.positive("atol", atol)
    try:
        states = torchdiffeq.odeint(
            slope, start, t.to(field.device), rtol=rtol, atol=atol, options={"norm": ode.max_norm}
        )
    except AssertionError as error:
        raise RuntimeError(
            f"The field did not stay finite ({ode.symptom(error)}). The square does not bound it: start "
            "smaller, lower the excitation, or give a nonlinearity such as lambda u: u**2 - u**3."
        ) from None
    return _on_grid(torch.view_as_complex(states), points)


def to_modes(field: TensorLike, length: float = math.tau) -> tuple[Tensor, Tensor]:
    """The wave numbers ``k = 2πn/length`` for ``0 < n < points/2``, and the field's mode ``z`` at each.

    The mean has no frequency, and a wave of two points cannot travel, so both are left out.

    >>> import torch
    >>> from wetcow_torch import wave_field
    >>> x = torch.arange(8) * 2 * torch.pi / 8
    >>> k, z = wave_field.to_modes((2 * x).cos())
    >>> k.tolist(), z.abs().round(decimals=3).tolist()
    ([1.0, 2.0, 3.0], [0.0, 0.5, 0.0])
    """
    field = as_tensor("field", field)
    if not field.dim() or field.shape[-1] < 3 or not field.numel():
        raise ValueError(
            "field needs 3 or more points on its last axis, and no empty axis, but has shape "
            f"{tuple(field.shape)}."
        )
    count = (field.shape[-1] - 1) // 2
    harmonics = torch.arange(1, count + 1, dtype=field.dtype, device=field.device)
    return math.tau / _checks.positive("length", length) * harmonics, _coefficients(field, count)


def from_modes(k: TensorLike, z: TensorLike, x: TensorLike) -> Tensor:
    """The field ``Σ_n z_n·exp(i·k_n·x) + c.c.`` at the positions ``x``, as ``(..., len(x))``.

    ``z`` is ``(..., len(k))``, from ``to_modes``, ``simulate`` or ``rhythms.resonant_chain``. Neither the
    wave numbers nor the positions need be evenly spaced.

    >>> import math
    >>> from wetcow_torch import wave_field
    >>> wave_field.from_modes(k=[1], z=[0.5], x=[0, math.pi]).tolist()  # cos x
    [1.0, -1.0]
    """
    k, z, x = as_tensor("k", k), as_tensor("z", z, real=False), as_tensor("x", x)
    if k.dim() != 1 or x.dim() != 1 or z.shape[-1:] != k.shape:
        raise ValueError(
            "k, z and x must have shapes (modes,), (..., modes) and (points,), but got "
            f"{tuple(k.shape)}, {tuple(z.shape)} and {tuple(x.shape)}."
        )
    z = z.to(torch.promote_types(z.dtype, torch.complex64))
    waves = torch.exp(1j * k.to(z.device)[:, None] * x.to(z.device))
    return 2 * (z @ waves.to(z.dtype)).real


def _medium(field: Tensor, **given: Any) -> list[Tensor]:
    """The constants, checked with the field, and each with a last axis for the modes."""
    constants = {name: as_tensor(name, value).to(field) for name, value in given.items()}
    for name, value in {"field": field, **constants}.items():
        if not value.isfinite().all():
            raise ValueError(f"{name} must be finite, but holds NaN or infinity.")
    try:
        torch.broadcast_shapes(field.shape[:-1], *(value.shape for value in constants.values()))
    except RuntimeError:
        shapes = ", ".join(f"{name} {tuple(value.shape)}" for name, value in constants.items())
        raise ValueError(
            f"The constants must broadcast against the field's batch {tuple(field.shape[:-1])}, but got "
            f"{shapes}."
        ) from None
    return [value[..., None] for value in constants.values()]


def _coefficients(field: Tensor, count: int) -> Tensor:
    return torch.fft.rfft(field, norm="forward")[..., 1 : count + 1]


def _on_grid(z: Tensor, points: int) -> Tensor:
    return torch.fft.irfft(torch.nn.functional.pad(z, (1, 0)), points, norm="forward")
