"""The phase-only baseline."""

from typing import ClassVar

import torch
from torch import Tensor

from wetcow_torch.layers import start
from wetcow_torch.layers.cell import Cell
from wetcow_torch.layers.inputs import Steps
from wetcow_torch.layers.recurrent import RecurrentLayer
from wetcow_torch.solvers.kinds.kuramoto import on_unit_circle
from wetcow_torch.solvers.physics import Weights


class KuramotoCell(Cell):
    """One step of a ``KuramotoLayer``."""

    _kind = "kuramoto"
    _offsets: ClassVar = {"rate_offset": "log_rate", "frequency_offset": "frequency", "depth_offset": "depth"}
    _frequency_gain = True

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw new start values.

        A phase has no damping, and forgets only as its forcing pulls it. So the slowest are still forced
        firmly, learn their frequency slowly, and are coupled too weakly to be chaotic. Otherwise the gradient
        would grow with the sequence's length.
        """
        self._reset_weights(input_scales=[0.5] * 3, coupling_radius=0.05, bias_scale=0.03)
        rate, stored_rate = self._usual_rates(0.3, 0.015)
        gain = 0.5 * rate**0.8
        self._reset_offsets(stored_rate, 2.5 * start.spread(self._units, rate.device) / gain, 1.0, gain)

    @property
    def omega(self) -> Tensor:
        """The natural frequencies, per unit of the user's time."""
        return self._derived().constants[0] / self.dt

    @property
    def adjacency(self) -> Tensor:
        """The complex adjacency ``r``, per unit of the user's time. Row i receives from column j."""
        return self._complex_adjacency()

    def _solve(
        self, input: Tensor, state: Tensor | None, steps: Steps, weights: Weights
    ) -> tuple[Tensor, Tensor]:
        state = input.new_zeros(input.shape[-2], self.hidden_size) if state is None else state
        output, last = super()._solve(input, on_unit_circle(state), steps, weights)
        # Until time passes, even a state off the circle stays as it came.
        if (h := steps.lengths) is not None:
            elapsed = h.flip(0).cumsum(0).flip(0) if steps.reverse else h.cumsum(0)
            output = torch.where(elapsed[..., None] > 0, output, state)
            last = torch.where(h.sum(0)[:, None] > 0, last, state)
        return output, last


class KuramotoLayer(RecurrentLayer):
    """``WetcowLayer``'s network at constant amplitude, with the same arguments::

        dφ_i/dt = ω_i + s_i + Σ_j w_ij·sin(φ_j − φ_i − δ_ij) + Im(u_i·exp(−iφ_i))

    The input sets the forcing ``u`` and a bounded shift ``s`` of the frequency. Features are laid out as
    ``[cos φ | sin φ]``. Only the phases in ``hx`` count, and the zero state means ``φ = 0``.

    >>> import torch
    >>> from wetcow_torch import KuramotoLayer, as_complex
    >>> output, h_n = KuramotoLayer(3, 8)(torch.randn(50, 2, 3))
    >>> torch.allclose(as_complex(output).abs(), torch.ones(50, 2, 4))
    True
    """

    _cell = KuramotoCell
