"""The leaky integrate-and-fire baseline."""

from typing import ClassVar

import torch
from torch import Tensor

from wetcow_torch.layers.cell import Cell
from wetcow_torch.layers.inputs import Steps
from wetcow_torch.layers.shell import Shell
from wetcow_torch.solvers.reference import TorchOps
from wetcow_torch.solvers.rules import spike


class LIFCell(Cell):
    """One step of a ``LIFLayer``. It returns the membrane potential."""

    _kind = _held_kind = "lif"
    _offsets: ClassVar = {"rate_offset": "log_rate"}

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
        self._reset_weights(input_scales=[0.5], coupling_radius=0.3, bias_scale=0.1)
        self._reset_offsets(self._usual_rates(0.7, 0.01)[1])

    @property
    def tau(self) -> Tensor:
        """The membrane time constants, in the user's unit."""
        return self.dt / self._derived().constants[0]

    def _outputs(self, states: Tensor, steps: Steps) -> Tensor:
        spikes = spike(TorchOps(states.dtype), states)
        if self.substeps > 1:
            spikes = spikes.unflatten(0, (-1, self.substeps)).sum(1)
        return spikes if steps.lengths is None else spikes * (steps.lengths[..., None] > 0)


class LIFLayer(Shell):
    """A recurrent layer of ``hidden_size`` leaky integrate-and-fire neurons, called like ``WetcowLayer``::

        τ_i·dv_i/dt = I_i − v_i

    The input sets the current ``I``. A neuron fires when ``v > 1``. It then loses 1, and each other
    neuron gains its weight from it. The time constants are learnt, and spikes have a surrogate gradient.

    The output counts each sample's spikes, so it is 0 or 1 unless ``substeps`` is raised. The state is
    the membrane potential before its reset. ``solver`` must be ``"split"``.
    """

    _cell = LIFCell
