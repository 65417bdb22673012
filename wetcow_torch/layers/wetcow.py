"""The WETCOW cell and layer."""

import math
from typing import Any

import torch
from torch import Tensor

from wetcow_torch.dynamics.mode import MAX_ANISOTROPY, Mode, anisotropy, as_tensor, cartesian, from_cartesian
from wetcow_torch.layers.cell import MAX_LOG, Cell
from wetcow_torch.layers.inputs import widened
from wetcow_torch.layers.shell import Shell

# Adam moves every stored number at about the same speed. These gains turn stored numbers into the
# equation's constants, and so set how fast each one learns. Saved weights depend on them.
_FORCING_GAIN = 2.0
_SHIFT_GAIN = 3.0
_COUPLING_GAIN = 1.5
_EXCITATION_GAIN = 3.0
_SATURATION_GAIN = 5.0
_ALPHA = 0.1  # α / rate where the stored number is 0


class WetcowCell(Cell):
    """One step of a network of ``hidden_size // 2`` wave modes, called like ``nn.GRUCell``.

    ``WetcowLayer`` gives the equation and the arguments.
    """

    _kind, _held_kind = "wetcow", "wetcow_held"
    frequency_gain: Tensor

    def _add_parameters(self) -> None:
        self.excitation = self._parameter(self._units)
        self.frequency = self._parameter(self._units)
        self.log_saturation = self._parameter(self._units)
        self.anisotropy = self._parameter(2, self._units)
        self.shear = self._parameter(2, self._units)
        self.depth = self._parameter(self._units)
        self.register_buffer("frequency_gain", self.coupling.new_empty(self._units))

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw new start values.

        Each mode has a rate that scales its damping, saturation and coupling. Rates run from modes that
        forget in a step and act as gated features to modes that remember for hundreds. The slower a mode,
        the wider its range of frequencies, so that slow modes keep different parts of the past.
        """
        self._reset_weights(input_scale=0.3, bias_scale=0.1, coupling_radius=0.13)
        self.input_weight[-1] *= 0.7
        rate = self._reset_rates(0.5, 0.0015)
        # A change of ω turns a mode by its memory times as much, so slow modes must learn it slowly.
        self.frequency_gain.copy_(5 * rate**0.8)
        # Steps of the golden ratio cover the range more evenly than random draws do.
        spread = (self._spaced(0, 0.618034 * (self._units - 1)) + torch.rand_like(rate[:1])) % 1
        self.frequency.copy_(math.pi * self._spaced(0, 1) * spread**1.5 / self.frequency_gain)
        self.excitation.zero_()
        self.depth.fill_(0.5 / _EXCITATION_GAIN)
        self.log_saturation.zero_()
        self.anisotropy.normal_(std=0.5 / _SATURATION_GAIN)
        self.shear.normal_(std=0.1)

    def _physics(self) -> tuple[Tensor, Tensor, Tensor]:
        # Few operations: on a short sequence, each costs as much as a per cent of the kernel.
        log_rate = self._log_rate()
        rate = log_rate.exp()
        log_alpha = torch.add(log_rate, self.log_saturation, alpha=_SATURATION_GAIN)
        alpha = _ALPHA * log_alpha.clamp(-MAX_LOG, MAX_LOG).exp()
        p_q = anisotropy(alpha, widened(self.anisotropy), 1 / _SATURATION_GAIN)
        # The stored excitation is the most that input can shift γ to, so a deeper shift only damps more.
        scale = _EXCITATION_GAIN * rate
        depth = scale * self.depth
        gamma = scale * self.excitation - depth.abs()
        omega = widened(self.frequency) * self.frequency_gain
        constants = torch.cat([torch.stack([gamma, omega, alpha]), p_q, rate * self.shear, depth[None]])
        # Noise gives every mode about the same amplitude if what drives it scales as the root of its rate.
        root = rate.sqrt()
        forcing = _FORCING_GAIN * root
        input_gain = torch.stack([forcing, forcing, torch.full_like(root, _SHIFT_GAIN)])
        return input_gain, _COUPLING_GAIN * root, constants

    @property
    def mode(self) -> Mode:
        """The modes' constants with no input and no bias, per unit of the user's time."""
        return from_cartesian(*(self._physics()[2][:7] / self.dt))

    @property
    def adjacency(self) -> Tensor:
        """The complex adjacency ``r``, per unit of the user's time. Row i receives from column j."""
        return self._complex_adjacency()

    @torch.no_grad()
    def load_network(self, mode: Mode, adjacency: Any = None) -> None:
        """Set what ``mode`` and ``adjacency`` return. Input weights stay, and so does everything on an error.

        Args:
            mode: bounded modes, whose constants are numbers or have one value for each mode.
            adjacency: ``(modes, modes)``, real or complex, or None for no coupling. The diagonal is ignored.
        """
        units, values = self._units, cartesian(mode)
        if mode.shape not in ((), (1,), (units,)):
            raise ValueError(
                f"mode must have shape () or ({units},) to fit hidden_size, but got {tuple(mode.shape)}."
            )
        constants = torch.stack([value.cpu().double().expand(units) for value in values]) * self.dt
        matrix = (
            torch.zeros(units, units) if adjacency is None else as_tensor("adjacency", adjacency, real=False)
        )
        if matrix.shape != (units, units):
            raise ValueError(f"adjacency must have shape {(units, units)}, but got {tuple(matrix.shape)}.")
        matrix = matrix.to_dense().cpu().to(torch.complex128, copy=True).fill_diagonal_(0) * self.dt
        if not (constants.isfinite().all() and matrix.isfinite().all()):
            raise ValueError("mode and adjacency must be finite, but hold NaN or infinity.")
        if len(outside := ((matrix != 0) & ~self._edges().cpu()).nonzero()):
            raise ValueError(
                f"adjacency has an edge at {tuple(outside[0].tolist())} that wiring leaves out. "
                "Zero it, or build the cell with a wiring that has it."
            )
        gamma, omega, alpha = constants[:3]
        reach = constants[3:5].norm(dim=0)
        if len(unbounded := (reach >= MAX_ANISOTROPY * alpha).nonzero()):
            i = int(unbounded[0])
            raise ValueError(
                "A cell holds bounded modes only, with |beta_a + conj(beta_adag)| below "
                f"{MAX_ANISOTROPY} * alpha, but mode {i} has {reach[i] / self.dt:.6g} and "
                f"alpha = {alpha[i] / self.dt:.6g}. Raise alpha."
            )

        rate = self._rate().cpu().double()
        self.excitation.copy_(gamma / (_EXCITATION_GAIN * rate) + self.depth.abs().cpu())
        self.frequency.copy_(omega / self.frequency_gain.cpu())
        self.log_saturation.copy_(torch.log(alpha / (_ALPHA * rate)) / _SATURATION_GAIN)
        room = torch.sqrt((MAX_ANISOTROPY * alpha) ** 2 - reach**2)
        self.anisotropy.copy_(constants[3:5] / (_SATURATION_GAIN * room))
        self.shear.copy_(constants[5:7] / rate)
        self.coupling.copy_(torch.stack([matrix.real, -matrix.imag]) / self._physics()[1].cpu()[:, None])


class WetcowLayer(Shell):
    """A recurrent layer of coupled wave modes that replaces ``nn.GRU``.

    Each of its ``hidden_size // 2`` modes has an amplitude and a phase, ``z = A·exp(iφ)``, and follows::

        dz_i/dt = z_i·(γ_i + s_i + iω_i + b_i·z_i + c_i·conj(z_i) − α_i·|z_i|) + Σ_j conj(r_ij)·z_j + u_i

    The input sets the forcing ``u`` and a bounded shift ``s`` of the excitation. Everything is learnt,
    and amplitudes are bounded by construction. Features are laid out as ``[Re z | Im z]``.

    Args:
        input_size, hidden_size, num_layers, bias, batch_first, dropout, bidirectional: as in ``nn.GRU``.
            ``hidden_size`` must be even.
        dt: the usual time between samples, in your unit.
        solver: ``"split"``, which is stable at any step, or the name of a torchdiffeq method.
        substeps: steps for each sample, with a fixed-step solver.
        adjoint: get a torchdiffeq method's gradients from ``odeint_adjoint``, to save memory.
        rtol, atol: the tolerances of an adaptive method.
        wiring: a boolean ``(modes, modes)`` mask of the edges that exist. Row i receives from column j.
        backend: ``"fused"`` kernels, the plain PyTorch ``"reference"``, or ``"auto"`` for the best that runs.
    """

    _cell = WetcowCell


def as_complex(h: Tensor) -> Tensor:
    """The complex modes ``z`` in an output or a state laid out as ``[Re z | Im z]``."""
    if not isinstance(h, Tensor) or not h.is_floating_point():
        raise TypeError(f"h must be a real floating tensor, but got {getattr(h, 'dtype', type(h).__name__)}.")
    if h.dim() == 0 or h.shape[-1] % 2:
        raise ValueError(
            f"h must have an even number of features on its last axis, but got shape {tuple(h.shape)}."
        )
    return torch.complex(*widened(h).tensor_split(2, -1))
