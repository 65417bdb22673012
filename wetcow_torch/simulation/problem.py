"""A checked initial value problem, as the integrators take it, and what to say when it fails."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from wetcow_torch.dynamics.adjacency import as_adjacency
from wetcow_torch.dynamics.mode import Mode, as_tensor, cartesian
from wetcow_torch.solvers.operands import require_within

MAX_STEPS = 200_000  # between two of the times asked for


@dataclass(frozen=True)
class Problem:
    z0: Tensor  # complex, with the full batch shape
    t: Tensor
    constants: tuple[Tensor, ...]  # (γ, ω, α, p, q, m, n), each of z0's shape
    adjacency: Tensor | None
    forcing: Callable[[Tensor], Any] | Tensor | None
    phase_only: bool
    noise: Tensor | None = None  # σ, of z0's shape
    delays: Tensor | None = None  # one number, or in either of the adjacency's forms

    def is_noisy(self) -> bool:
        """A level of 0 counts if it needs a gradient."""
        if self.noise is None:
            return False
        return bool(self.noise.any()) or (self.noise.requires_grad and torch.is_grad_enabled())

    def takes_fixed_steps(self) -> bool:
        return self.delays is not None or self.is_noisy()

    def forcing_at(self, time: Tensor) -> Tensor:
        value = self.forcing(time) if callable(self.forcing) else self.forcing
        value = as_tensor("forcing", value, real=False)
        try:
            return value.to(self.z0.device, self.z0.dtype).expand(self.z0.shape)
        except RuntimeError:
            raise ValueError(
                f"forcing must broadcast to the state's shape {tuple(self.z0.shape)}, but got "
                f"{tuple(value.shape)}. For a forcing that changes, pass a function of time."
            ) from None

    def needs_gradient(self) -> bool:
        tensors = [self.z0, self.t, *self.constants, self.adjacency]
        if isinstance(self.forcing, nn.Module):
            tensors += self.forcing.parameters()
        return torch.is_grad_enabled() and (
            any(x is not None and x.requires_grad for x in tensors) or self.forcing_needs_gradient()
        )

    def forcing_needs_gradient(self) -> bool:
        """A function is asked at every time in ``t``, since a pulse may be a plain 0 until it starts."""
        if self.forcing is None or not torch.is_grad_enabled():
            return False
        times = self.t.detach() if callable(self.forcing) else self.t[:1]
        return any(self.forcing_at(time).requires_grad for time in times)

    def unbounded(self) -> Tensor:
        gamma, _, alpha, p, q, _, _ = self.constants
        margin = alpha - torch.hypot(p, q)
        return ((margin < 0) | ((margin == 0) & (gamma > 0))) & (not self.phase_only)

    def failure(self, time: float, z: Tensor, symptom: str) -> RuntimeError:
        amplitude = z.detach().abs().nan_to_num(nan=torch.inf, posinf=torch.inf)
        place = tuple(int(i) for i in torch.unravel_index(amplitude.argmax(), amplitude.shape))
        _, _, alpha, p, q, _, _ = (value[place] for value in self.constants)
        if self.forcing is not None and not self.forcing_at(self.t.new_tensor(time)).isfinite().all():
            cause = "The forcing is NaN or infinite there."
        elif alpha <= torch.hypot(p, q) and not self.phase_only:
            cause = (
                f"The mode at index {place} diverged, to amplitude {amplitude[place]:.3g}: its alpha = "
                f"{alpha:.4g} does not exceed |beta_a + conj(beta_adag)| = {torch.hypot(p, q):.4g}. "
                "Raise alpha."
            )
        elif self.takes_fixed_steps():
            cause = (
                "The modes are bounded, so the steps are too long for them. Lower max_step, or scale down "
                "large weights, noise or forcing."
            )
        else:
            cause = (
                "The modes are bounded, so the steps are too long for them or too many. Scale down large "
                "weights or forcing, ask for more times, lower max_step, or loosen rtol and atol."
            )
        return RuntimeError(f"The simulation failed near t = {time:.6g}: {symptom}. {cause}")


def as_times(t: Any) -> Tensor:
    t = as_tensor("t", t)
    if t.dim() != 1 or not len(t):
        raise ValueError(
            f"t must list the times to keep, starting with z0's, but has shape {tuple(t.shape)}."
        )
    if not (t.isfinite().all() and (t.diff() > 0).all()):
        raise ValueError("t must be finite and strictly increasing. In float32, close times may have merged.")
    return t


def _as_noise(noise: Any) -> Tensor:
    noise = as_tensor("noise", noise)
    if (wrong := ~noise.isfinite() | (noise < 0)).any():
        raise ValueError(
            f"noise is a standard deviation, finite and 0 or more, but holds {noise[wrong][0].item():.4g}."
        )
    return noise


def _as_delays(delays: Any, adjacency: Tensor | None) -> Tensor:
    if adjacency is None:
        raise ValueError("delays belong to edges, but there is no adjacency. Pass one, or leave out delays.")
    if not hasattr(delays, "tocsr"):  # SciPy's sparse matrices are converted below
        delays = as_tensor("delays", delays)
    if delays.ndim and delays.shape[-2:] != adjacency.shape[-2:]:
        raise ValueError(
            f"delays must be one number or have the adjacency's shape {tuple(adjacency.shape[-2:])}, with "
            f"batch axes in front if you like, but got {tuple(delays.shape)}."
        )
    if delays.ndim:
        try:
            delays = as_tensor("delays", as_adjacency(delays))
        except ValueError as error:
            raise ValueError(str(error).replace("adjacency", "delays")) from None
    values = delays.values() if delays.is_sparse else delays
    if (wrong := ~values.isfinite() | (values < 0)).any():
        raise ValueError(
            f"delays must be finite and 0 or more, in t's unit, but holds {values[wrong][0].item():.4g}."
        )
    return delays


def checked_problem(
    mode: Mode, z0: Any, t: Any, adjacency: Any, forcing: Any, phase_only: bool,
    noise: Any = 0.0, delays: Any = None,
) -> Problem:  # fmt: skip
    """Check ``simulate``'s arguments, and bring them to one shape, precision and device."""
    constants, z0 = cartesian(mode), as_tensor("z0", z0, real=False)
    z0 = z0.to(torch.promote_types(z0.dtype, torch.complex64))
    shapes = {"z0": z0.shape, "mode": mode.shape}
    if adjacency is not None:
        adjacency = as_adjacency(adjacency).to(z0.device)
        if adjacency.is_sparse:  # torch does not check this, and the kernels follow the edges
            require_within("adjacency", adjacency.indices(), adjacency.shape[-1])
        shapes["adjacency's rows"] = adjacency.shape[:-1]
    noise = _as_noise(noise)
    if noise.dim():
        shapes["noise"] = noise.shape
    if delays is not None:
        delays = _as_delays(delays, adjacency)
        shapes["delays' rows"] = delays.shape[:-1]
    try:
        shape = torch.broadcast_shapes(*shapes.values())
    except RuntimeError:
        shape = None
    if shape is None or (adjacency is not None and shape[-1] != adjacency.shape[-1]):
        given = ", ".join(f"{name} {tuple(value)}" for name, value in shapes.items())
        raise ValueError(f"The shapes must broadcast, with nodes on the last axis, but got {given}.")
    for name, values in {"z0": [z0], "mode": constants}.items():
        if not all(value.isfinite().all() for value in values):
            raise ValueError(f"{name} must be finite, but holds NaN or infinity.")
    if phase_only and not z0.all():
        raise ValueError("phase_only keeps each amplitude as it starts, so z0 must have no zeros.")

    constants = tuple(value.to(z0.device, z0.real.dtype).expand(shape) for value in constants)
    noise, t = noise.to(z0.device, z0.real.dtype).expand(shape), as_times(t).to(z0.device)
    problem = Problem(z0.expand(shape), t, constants, adjacency, forcing, phase_only, noise, delays)
    if forcing is not None:
        problem.forcing_at(problem.t[0].detach())
    if count := int(problem.unbounded().sum()):
        warnings.warn(
            f"{count} of {shape.numel()} modes can diverge: a mode is bounded only if alpha exceeds "
            "|beta_a + conj(beta_adag)|.",
            RuntimeWarning,
            stacklevel=3,
        )
    return problem
