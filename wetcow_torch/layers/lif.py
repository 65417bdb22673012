"""The leaky integrate-and-fire baseline."""

import torch
from torch import Tensor

from wetcow_torch.layers.cell import Cell, Timing
from wetcow_torch.layers.shell import Shell
from wetcow_torch.solvers.reference import TorchOps
from wetcow_torch.solvers.rules import spike

# These turn stored weights into the equation's. Saved weights depend on them.
_CURRENT_GAIN = 4.0
_COUPLING_GAIN = 8.0


class LIFCell(Cell):
    """One step of a ``LIFLayer``. It returns the membrane potential."""

    _kind = _held_kind = "lif"

    def _check_options(self) -> None:
        if self.solver != "split":
            raise ValueError(
                f'A LIF neuron jumps at its threshold, so solver must be "split", not "{self.solver}". '
                "Raise substeps for accuracy."
            )
        super()._check_options()

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw new start values."""
        self._reset_weights(input_scale=0.5, coupling_radius=0.3, bias_scale=0.1)
        self._reset_rates(0.7, 0.01)

    def _physics(self) -> tuple[Tensor, Tensor, Tensor]:
        rate = self._rate()
        return _CURRENT_GAIN * rate.rsqrt()[None], _COUPLING_GAIN * rate.sqrt(), rate[None]

    @property
    def tau(self) -> Tensor:
        """The membrane time constants, in the user's unit."""
        return self.dt / self._physics()[2][0]

    def _outputs(self, states: Tensor, h: Tensor, timing: Timing) -> Tensor:
        spikes = spike(TorchOps(states.dtype), states)
        if timing != "usual":
            spikes = spikes * (h[..., None] > 0)
        return spikes if self.substeps == 1 else spikes.unflatten(0, (-1, self.substeps)).sum(1)


class LIFLayer(Shell):
    """A recurrent layer of ``hidden_size`` leaky integrate-and-fire neurons, called like ``WetcowLayer``::

        τ_i·dv_i/dt = I_i − v_i

    The input sets the current ``I``. A neuron fires when ``v > 1``. It then loses 1, and each other
    neuron gains its weight from it. The time constants are learnt, and spikes have a surrogate gradient.

    The output counts each sample's spikes, so it is 0 or 1 unless ``substeps`` is raised. The state is
    the membrane potential before its reset. ``solver`` must be ``"split"``.
    """

    _cell = LIFCell
