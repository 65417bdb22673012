"""The phase-only baseline."""

import torch
from torch import Tensor

from wetcow_torch.layers.cell import Cell, Timing
from wetcow_torch.layers.inputs import widened
from wetcow_torch.layers.shell import Shell
from wetcow_torch.solvers.ode import on_unit_circle
from wetcow_torch.solvers.rules import Network

# These turn stored numbers into the equation's. Saved weights depend on them.
_COUPLING_GAIN = 0.3
_DEPTH_GAIN = 0.2


class KuramotoCell(Cell):
    """One step of a ``KuramotoLayer``."""

    _kind, _held_kind = "kuramoto", "kuramoto_held"

    def _add_parameters(self) -> None:
        self.frequency = self._parameter(self._units)
        self.depth = self._parameter(self._units)

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw new start values."""
        self._reset_weights(input_scale=0.5, coupling_radius=0.5, bias_scale=0.1)
        self._reset_rates(0.3, 0.003)
        self.frequency.uniform_(0, 2.5)
        self.depth.fill_(1.0)

    def _physics(self) -> tuple[Tensor, Tensor, Tensor]:
        rate = self._rate()
        forcing = rate.sqrt()
        constants = torch.stack([widened(self.frequency), _DEPTH_GAIN * forcing * self.depth])
        return torch.stack([forcing, forcing, torch.ones_like(rate)]), _COUPLING_GAIN * rate, constants

    @property
    def omega(self) -> Tensor:
        """The natural frequencies, per unit of the user's time."""
        return self._physics()[2][0] / self.dt

    @property
    def adjacency(self) -> Tensor:
        """The complex adjacency ``r``, per unit of the user's time. Row i receives from column j."""
        return self._complex_adjacency()

    def _solve(
        self, input: Tensor, h: Tensor, state: Tensor, network: Network, timing: Timing
    ) -> tuple[Tensor, Tensor]:
        output, last = super()._solve(input, h, on_unit_circle(state), network, timing)
        if timing != "usual":  # until time passes, even a state off the circle stays as it came
            started = h.cumsum(0)[..., None] > 0
            output, last = torch.where(started, output, state), torch.where(started[-1], last, state)
        return output, last


class KuramotoLayer(Shell):
    """``WetcowLayer``'s network at constant amplitude, with the same arguments::

        dφ_i/dt = ω_i + s_i + Σ_j w_ij·sin(φ_j − φ_i − δ_ij) + Im(u_i·exp(−iφ_i))

    The input sets the forcing ``u`` and a bounded shift ``s`` of the frequency. Features are laid out as
    ``[cos φ | sin φ]``. Only the phases in ``hx`` count, and the zero state means ``φ = 0``.
    """

    _cell = KuramotoCell
