"""What every kind of cell shares: options, weights, and the choice of solver and backend."""

import contextlib
import math
from typing import Any, ClassVar, Literal

import torch
from torch import Tensor, nn

from wetcow_torch import _checks
from wetcow_torch.layers import inputs
from wetcow_torch.solvers import backends, ode
from wetcow_torch.solvers.rules import RULES, Network

MAX_LOG = 20.0  # keeps a stored logarithm's exponential away from zero and infinity
_RATE_GAIN = 10.0  # lets Adam move a rate tenfold within a short run

# What the step lengths may be: all 1, also the 0 of padding, or whatever the caller gave.
Timing = Literal["usual", "padded", "given"]

# Options that may be assigned after construction, with their checks.
OPTIONS: dict[str, Any] = {
    "dt": _checks.positive,
    "solver": lambda name, value: _checks.choice(name, value, ("split", *ode.METHODS)),
    "substeps": _checks.count,
    "adjoint": _checks.flag,
    "rtol": _checks.positive,
    "atol": _checks.positive,
    "backend": lambda name, value: _checks.choice(name, value, ("auto", "reference", "fused")),
}


class Cell(nn.Module):
    """One network of units, with the call of ``nn.GRUCell``.

    Parameters are real and measure time in units of ``dt``, so the user's unit cannot affect training.
    A subclass names its rule, adds its per-unit parameters, and maps all of them to a ``Network``.
    """

    _kind: ClassVar[str]
    _held_kind: ClassVar[str]  # the rule for steps that may be longer than usual
    wiring: Tensor | None

    def __init__(
        self,
        input_size: int,
        hidden_size: int,
        bias: bool = True,
        *,
        dt: float = 1.0,
        solver: str = "split",
        substeps: int = 1,
        adjoint: bool = False,
        rtol: float = 1e-4,
        atol: float = 1e-6,
        wiring: Tensor | None = None,
        backend: str = "auto",
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        rule = RULES[self._kind]
        self.input_size = _checks.count("input_size", input_size)
        self.hidden_size = _checks.count("hidden_size", hidden_size)
        if hidden_size % rule.planes:
            raise ValueError(
                f"hidden_size must be even, because each mode has a real and an imaginary feature, "
                f"but got {hidden_size}. Use {hidden_size + 1}."
            )
        if dtype is not None and not (isinstance(dtype, torch.dtype) and dtype.is_floating_point):
            raise TypeError(f"dtype must be a real floating type such as torch.float32, but got {dtype}.")
        self.bias = _checks.flag("bias", bias)
        self.dt, self.solver, self.substeps, self.adjoint = dt, solver, substeps, adjoint
        self.rtol, self.atol, self.backend = rtol, atol, backend
        self._check_options()

        self._units = units = self.hidden_size // rule.planes
        self.input_weight = nn.Parameter(
            torch.empty(rule.input_planes, units, input_size, device=device, dtype=dtype)
        )
        self.input_bias = self._parameter(rule.input_planes, units) if bias else None
        self.coupling = self._parameter(rule.planes, units, units)
        self.log_rate = self._parameter(units)
        self.register_buffer("wiring", None if wiring is None else self._mask(wiring))
        self._add_parameters()
        self.reset_parameters()

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, OPTIONS[name](name, value) if name in OPTIONS else value)

    def _check_options(self) -> None:
        if self.solver == "split" and self.adjoint:
            raise ValueError(
                'adjoint=True needs a torchdiffeq solver such as "dopri5", but got solver="split".'
            )
        if self.solver != "split" and self.backend == "fused":
            raise ValueError(
                f'backend="fused" runs solver="split" only, but got "{self.solver}". Use backend="auto".'
            )

    def _parameter(self, *shape: int) -> nn.Parameter:
        return nn.Parameter(self.input_weight.new_empty(shape))

    def _mask(self, wiring: Any) -> Tensor:
        mask = torch.as_tensor(wiring)
        if mask.dtype != torch.bool:
            raise TypeError(f"wiring must be a boolean mask, but got dtype {mask.dtype}. Pass `matrix != 0`.")
        if mask.shape != (self._units, self._units):
            raise ValueError(
                f"wiring must have shape {(self._units, self._units)}, a row and a column for each unit of "
                f"hidden_size={self.hidden_size}, but got {tuple(mask.shape)}."
            )
        return mask.to(self.coupling.device, copy=True)

    def _edges(self) -> Tensor:
        """Where the coupling may be other than zero."""
        others = ~torch.eye(self._units, dtype=torch.bool, device=self.coupling.device)
        return others if self.wiring is None else others & self.wiring

    def _add_parameters(self) -> None:
        """Add what a unit has beyond its weights and its rate."""

    def reset_parameters(self) -> None:
        """Draw new start values."""
        raise NotImplementedError

    def _reset_weights(self, input_scale: float, bias_scale: float, coupling_radius: float) -> None:
        """Draw weights whose effect does not depend on how many inputs or edges a unit has."""
        nn.init.normal_(self.input_weight, std=input_scale * self.input_size**-0.5)
        if self.input_bias is not None:
            nn.init.normal_(self.input_bias, std=bias_scale)
        with torch.no_grad():
            edges = self._edges()
            fan_in = len(self.coupling) * edges.sum(1, keepdim=True).clamp(min=1)
            self.coupling.normal_(std=coupling_radius).mul_(edges * fan_in.float().rsqrt())

    def _spaced(self, first: float, last: float) -> Tensor:
        return torch.linspace(first, last, self._units, device=self.coupling.device, dtype=torch.float32)

    def _reset_rates(self, fastest: float, slowest: float) -> Tensor:
        log_rate = self._spaced(math.log(fastest), math.log(slowest))
        self.log_rate.copy_(log_rate / _RATE_GAIN)
        return log_rate.exp()

    def _log_rate(self) -> Tensor:
        return (_RATE_GAIN * inputs.widened(self.log_rate)).clamp(-MAX_LOG, MAX_LOG)

    def _rate(self) -> Tensor:
        """Each unit's own speed, in steps⁻¹."""
        return self._log_rate().exp()

    def _physics(self) -> tuple[Tensor, Tensor, Tensor]:
        """The gains of the input (input planes, units) and the coupling (units), and the constants."""
        raise NotImplementedError

    def _complex_adjacency(self) -> Tensor:
        real, imag = self._network().coupling / self.dt
        return torch.complex(real, -imag)

    def _network(self) -> Network:
        input_gain, coupling_gain, constants = self._physics()
        return Network(
            weight=self.input_weight * input_gain[..., None],
            bias=torch.zeros_like(input_gain) if self.input_bias is None else self.input_bias * input_gain,
            coupling=self.coupling * torch.where(self._edges(), coupling_gain[:, None], 0.0),
            constants=constants,
        )

    def _run(self, input: Tensor, h: Tensor, state: Tensor, timing: Timing) -> tuple[Tensor, Tensor]:
        """The outputs and the last state, for a checked sequence and ``h`` of (steps, batch or 1).

        Rounding a state to half precision at every step would wipe out slow decay, so solvers get float32.
        """
        self._check_options()
        device, dtype = input.device, self.coupling.dtype
        with (
            torch.autocast(device.type, enabled=False)
            if inputs.autocasting(device)
            else contextlib.nullcontext()
        ):
            output, last = self._solve(input.to(h.dtype), h, state.to(h.dtype), self._network(), timing)
        return output.to(dtype), last.to(dtype)

    def _solve(
        self, input: Tensor, h: Tensor, state: Tensor, network: Network, timing: Timing
    ) -> tuple[Tensor, Tensor]:
        if self.solver != "split":
            return ode.scan(
                self._kind, input, h, state, network,
                method=self.solver, substeps=self.substeps,
                adjoint=self.adjoint, rtol=self.rtol, atol=self.atol,
            )  # fmt: skip
        if self.substeps > 1:
            input, h = (tensor.repeat_interleave(self.substeps, 0) for tensor in (input, h / self.substeps))
        kind = self._held_kind if timing == "given" else self._kind
        states, last = backends.choose(self.backend, kind, state).scan(kind, input, h, state, network)
        return self._outputs(states, h, timing), last

    def _outputs(self, states: Tensor, h: Tensor, timing: Timing) -> Tensor:
        """One output for each sample, from the states after each substep."""
        return states if self.substeps == 1 else states[self.substeps - 1 :: self.substeps].contiguous()

    def forward(self, input: Tensor, hx: Tensor | None = None, dt: float | Tensor | None = None) -> Tensor:
        """The state after one sample.

        Args:
            input: ``(batch, input_size)`` or ``(input_size,)``.
            hx: the state before it, ``(batch, hidden_size)`` or ``(hidden_size,)``. None is the zero state.
            dt: how long the sample lasts: a number, or ``(batch,)``. None is the constructor's ``dt``.
        """
        inputs.placement("input", input, self.coupling)
        inputs.features(input, self.input_size, {2: "(batch, input_size)", 1: "(input_size,)"})
        shape = (*input.shape[:-1], self.hidden_size)
        hx = inputs.state(hx, shape, "the input's batch and then hidden_size", self.coupling)
        h = inputs.step_lengths(dt, self.dt, self.coupling)
        if h.dim() and h.shape != input.shape[:-1]:
            raise ValueError(
                f"dt must be a number or have shape {tuple(shape[:-1])}, but got {tuple(h.shape)}."
            )
        sequence, state = input.reshape(1, -1, self.input_size), hx.reshape(-1, self.hidden_size)
        _, last = self._run(sequence, h.reshape(1, h.numel()), state, "usual" if dt is None else "given")
        return last.reshape(shape)

    def extra_repr(self) -> str:
        return (
            f"{self.input_size}, {self.hidden_size}, bias={self.bias}, dt={self.dt}, solver={self.solver!r}"
        )
