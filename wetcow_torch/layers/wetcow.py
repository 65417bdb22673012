"""The WETCOW cell and layer."""

import math
from numbers import Integral
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from wetcow_torch import _checks
from wetcow_torch._types import MatrixLike
from wetcow_torch.dynamics.mode import MAX_ANISOTROPY, Mode, cartesian, from_cartesian
from wetcow_torch.layers import start, wired
from wetcow_torch.layers.cell import Cell
from wetcow_torch.layers.inputs import widened
from wetcow_torch.layers.recurrent import RecurrentLayer
from wetcow_torch.solvers.kinds.kind import RATE_GAIN, bounded_exp
from wetcow_torch.solvers.kinds.wetcow import (
    EXCITATION_GAIN,
    SATURATION_GAIN,
    USUAL_SATURATION,
    at_most_one,
    name_of,
)


def usual_terms(hidden_size: int) -> int:
    return max(hidden_size // 4, 2)


class WetcowCell(Cell):
    """One step of a network of ``hidden_size // 2`` wave modes, called like ``nn.GRUCell``.

    ``WetcowLayer`` gives the equation and the arguments.

    >>> import torch
    >>> from wetcow_torch import WetcowCell
    >>> cell, state = WetcowCell(3, 8), None
    >>> for sample in torch.randn(5, 2, 3):  # 5 steps of a batch of 2
    ...     state = cell(sample, state)
    >>> state.shape, cell.adjacency.shape
    (torch.Size([2, 8]), torch.Size([4, 4]))
    """

    _kind = "wetcow"
    _offsets: ClassVar = {"rate_offset": "log_rate", "frequency_offset": "frequency", "depth_offset": "depth"}
    _frequency_gain = True
    _terms = "mixed"  # their form, by its name in TERMS
    excitation: Tensor
    frequency_offset: Tensor
    log_saturation: Tensor
    anisotropy: Tensor
    shear: Tensor
    depth_offset: Tensor

    def _extend(self, mixing: int | bool, frequency_shift: bool) -> None:
        if isinstance(mixing, bool | np.bool_):
            mixing = usual_terms(self.hidden_size) * bool(mixing)
        self.mixing = 0 if isinstance(mixing, Integral) and mixing == 0 else _checks.count("mixing", mixing)
        self.frequency_shift = _checks.flag("frequency_shift", frequency_shift)
        self._kind = name_of(self._terms if self.mixing else None, self.frequency_shift)

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw new start values.

        Each mode has a rate that scales its damping, saturation and coupling. Rates run from modes that
        forget in a step and act as gated features to modes that remember for hundreds. The slower a mode,
        the wider its range of frequencies, so that slow modes keep different parts of the past. With a
        frequency shift none starts slower than 50 steps: those that did went astray on longer series.
        """
        scales = [0.3, 0.3, 0.21] + [0.05] * self.frequency_shift
        self._reset_weights(input_scales=scales, bias_scale=0.1, coupling_radius=0.13)
        rate, stored_rate = self._usual_rates(0.5, 0.02 if self.frequency_shift else 0.0015)
        # A change of ω turns a mode by its memory times as much, so slow modes must learn it slowly.
        gain = 5 * rate**0.8
        omega = math.pi * self._spaced(0, 1) * start.spread(self._units, rate.device) ** 1.5
        omega = omega.clamp(max=2.6)  # rk4 is unstable for a turn of over 2.8 in a step
        self._reset_offsets(stored_rate, omega / gain, 0.5 / EXCITATION_GAIN, gain)
        self.excitation.zero_()
        self.log_saturation.zero_()
        self._draw(self.anisotropy, 0.5 / SATURATION_GAIN)
        self._draw(self.shear, 0.1)
        if self.mixing:
            self._draw(self.factor_weight, 0.7 * self.factor_weight.shape[-1] ** -0.5)
            self._draw(self.term_weight, 0.01)
            if self.factor_bias is not None:
                self._draw(self.factor_bias, 0.5)

    @property
    def mode(self) -> Mode:
        """The modes' constants with no input and no bias, per unit of the user's time."""
        return from_cartesian(*(constant / self.dt for constant in self._derived().constants[:7]))

    @property
    def adjacency(self) -> Tensor:
        """The complex adjacency ``r``, per unit of the user's time. Row i receives from column j.

        It is sparse if the wiring is.
        """
        return self._complex_adjacency()

    @torch.no_grad()
    def load_network(self, mode: Mode, adjacency: MatrixLike | None = None) -> None:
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
        if not constants.isfinite().all():
            raise ValueError("mode must be finite, but holds NaN or infinity.")
        weights = wired.in_layout(adjacency, self.mask, self.edges, units) * self.dt
        gamma, omega, alpha = constants[:3]
        reach = constants[3:5].norm(dim=0)
        if len(unbounded := (reach >= MAX_ANISOTROPY * alpha).nonzero()):
            i = int(unbounded[0])
            raise ValueError(
                "A cell holds bounded modes only, with |beta_a + conj(beta_adag)| below "
                f"{MAX_ANISOTROPY} * alpha, but mode {i} has {reach[i] / self.dt:.6g} and "
                f"alpha = {alpha[i] / self.dt:.6g}. Raise alpha."
            )

        usual_rate, usual_frequency, usual_depth, frequency_gain = self.defaults.cpu().double()
        offset, depth = self.rate_offset.cpu().double(), (usual_depth + self.depth_offset.cpu()).abs()
        offset = at_most_one(torch, offset, usual_rate) if self.mixing else offset
        rate = bounded_exp(torch, RATE_GAIN * (usual_rate + offset))
        room = torch.sqrt((MAX_ANISOTROPY * alpha) ** 2 - reach**2)
        gain = self._derived().coupling_gain.cpu()
        gain = gain[:, None] if self.edges is None else gain[wired.indices(self.edges.cpu())[0]]
        stored = {
            "excitation": gamma / (EXCITATION_GAIN * rate) + depth,
            "frequency_offset": omega / frequency_gain - usual_frequency,
            "log_saturation": torch.log(alpha / (USUAL_SATURATION * rate)) / SATURATION_GAIN,
            "anisotropy": constants[3:5] / (SATURATION_GAIN * room),
            "shear": constants[5:7] / rate,
            "coupling": torch.stack([weights.real, -weights.imag]) / gain,
        }
        if self.mixing:  # No input may lift γ above 0, so its shift of γ may have to shrink.
            if gamma.max() > 0:
                raise ValueError(
                    f"A cell with mixing holds damped modes only, but has γ = {gamma.max() / self.dt:.6g}. "
                    "Make it 0 or less, or leave out mixing."
                )
            stored["depth_offset"] = depth - stored["excitation"].clamp(min=0) - usual_depth
            stored["excitation"] = stored["excitation"].clamp(max=0)
        if derived := [name for name in stored if name not in self._parameters]:
            raise ValueError(
                f"load_network sets plain parameters, but {derived[0]} is pruned or parametrised. "
                "Load the network first, or remove that with prune.remove or remove_parametrizations."
            )
        for name, tensor in stored.items():
            getattr(self, name).copy_(tensor)


class WetcowLayer(RecurrentLayer):
    """A recurrent layer of coupled wave modes that replaces ``nn.GRU``.

    Each of its ``hidden_size // 2`` modes has an amplitude and a phase, ``z = A·exp(iφ)``, and follows::

        dz_i/dt = z_i·(γ_i + s_i + iω_i + b_i·z_i + c_i·conj(z_i) − α_i·|z_i|) + Σ_j conj(r_ij)·z_j + u_i

    The input sets the forcing ``u`` and a bounded shift ``s`` of the excitation. Everything is learnt,
    and amplitudes are bounded by construction. Features are laid out as ``[Re z | Im z]``.

    ``mixing`` and ``frequency_shift`` are our extensions of the papers' equation.

    >>> import torch
    >>> from wetcow_torch import WetcowLayer
    >>> layer = WetcowLayer(3, 8, batch_first=True)
    >>> output, h_n = layer(torch.randn(2, 50, 3))  # 2 series of 50 steps
    >>> output.shape, h_n.shape
    (torch.Size([2, 50, 8]), torch.Size([1, 2, 8]))

    Args:
        input_size, hidden_size, num_layers, bias, batch_first, dropout, bidirectional: as in ``nn.GRU``.
            ``hidden_size`` must be even.
        dt: the usual time between samples, in your unit.
        solver: ``"split"``, which is stable at any step, or the name of a torchdiffeq method.
        substeps: steps for each sample, with a fixed-step solver.
        adjoint: get a torchdiffeq method's gradients from ``odeint_adjoint``, to save memory.
        rtol, atol: the tolerances of an adaptive method.
        wiring: a boolean ``(modes, modes)`` mask of the edges that exist. Row i receives from column j.
            With a sparse mask, the layer stores, learns and computes only those edges.
        backend: ``"fused"`` kernels, the plain PyTorch ``"reference"``, or ``"auto"`` for the best that runs.
        mixing: how many learnt products of the modes and the input are added to ``u``. True is a quarter of
            ``hidden_size``, and is more accurate on most tasks. It also keeps every γ at 0 or below.
        frequency_shift: the input also shifts each ω, which lets the layer count.
    """

    _cell = WetcowCell


def as_complex(h: Tensor) -> Tensor:
    """The complex modes ``z`` in an output or a state laid out as ``[Re z | Im z]``.

    >>> import torch
    >>> from wetcow_torch import as_complex
    >>> as_complex(torch.tensor([1.0, 2.0, 3.0, 4.0]))
    tensor([1.+3.j, 2.+4.j])
    """
    if not isinstance(h, Tensor) or not h.is_floating_point():
        raise TypeError(f"h must be a real floating tensor, but got {getattr(h, 'dtype', type(h).__name__)}.")
    if h.dim() == 0 or h.shape[-1] % 2:
        raise ValueError(
            f"h must have an even number of features on its last axis, but got shape {tuple(h.shape)}."
        )
    return torch.complex(*widened(h).tensor_split(2, -1))
