"""The leaky integrate-and-fire baseline."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from wetcow_torch.layers.cell import Cell
from wetcow_torch.layers.inputs import Steps
from wetcow_torch.layers.recurrent import RecurrentLayer
from wetcow_torch.solvers.kinds import RULES
from wetcow_torch.solvers.kinds.lif import spike
from wetcow_torch.solvers.reference import TorchOps

POTENTIAL_GAIN = 0.1  # A slow neuron's potential runs to tens, which would swamp the spikes.


class LIFCell(Cell):
    """One step of a ``LIFLayer``. It returns the membrane potential."""

    _kind = "lif"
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


class LIFLayer(RecurrentLayer):
    """A recurrent layer of ``hidden_size`` leaky integrate-and-fire neurons, called like ``WetcowLayer``::

        τ_i·dv_i/dt = I_i − v_i

    The input sets the current ``I``. A neuron fires when ``v > 1``. It then loses 1, and each other
    neuron gains its weight from it. The time constants are learnt, and spikes have a surrogate gradient.

    The output counts each sample's spikes, so it is 0 or 1 unless ``substeps`` is raised. The state is
    the membrane potential before its reset. ``solver`` must be ``"split"``.

    >>> import torch
    >>> from wetcow_torch import LIFLayer
    >>> spikes, potential = LIFLayer(3, 8)(torch.randn(50, 2, 3))
    >>> spikes.shape, set(spikes.unique().tolist()) <= {0.0, 1.0}
    (torch.Size([50, 2, 8]), True)
    """

    _cell = LIFCell


class _ProbedCell(LIFCell):
    def _outputs(self, states: Tensor, steps: Steps) -> Tensor:
        return torch.cat(
            [super()._outputs(states, steps), POTENTIAL_GAIN * Cell._outputs(self, states, steps)], -1
        )


class ProbedLIFLayer(LIFLayer):
    """One layer whose output is `[spikes | potentials]`. One step's spikes say too little to label it."""

    _cell = _ProbedCell
    outputs_per_unit = 2


class LIFConv2d(nn.Module):
    """A lattice of ``LIFLayer``'s neurons, coupled like ``WetcowConv2d``'s modes. It outputs mean spikes."""

    def __init__(self, in_channels: int, out_channels: int, *geometry: int, steps: int = 2) -> None:
        super().__init__()
        self.steps = steps
        self.current = nn.Conv2d(in_channels, out_channels, *geometry)  # type: ignore[arg-type]
        self.coupling = nn.Conv2d(out_channels, out_channels, 3, padding=1, groups=out_channels, bias=False)
        self.log_leak = nn.Parameter(torch.zeros(out_channels, 1, 1))
        nn.init.kaiming_normal_(self.current.weight, nonlinearity="linear")
        nn.init.normal_(self.coupling.weight, std=0.05)

    def forward(self, images: Tensor) -> Tensor:
        # An offset of the threshold lets half the neurons fire at the start, as half of ReLUs do.
        rule, current = RULES["lif"], self.current(images) + 1
        ops, h, nothing = TorchOps(current.dtype), current.new_ones(()), current.new_zeros(())
        potential, total, drive = nothing, nothing, nothing
        for step in range(self.steps):
            (potential,) = rule.step(ops, [potential], [drive], current, [self.log_leak.exp()], h)
            spikes = rule.emit(ops, potential)
            total = total + spikes
            drive = self.coupling(spikes) if step + 1 < self.steps else nothing
        return total / self.steps
