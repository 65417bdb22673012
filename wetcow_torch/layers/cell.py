"""What every kind of cell shares: options, weights, and the choice of solver and backend."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any, Self, overload

import torch
from torch import Tensor, nn

from wetcow_torch import _checks
from wetcow_torch.dynamics.adjacency import sparse
from wetcow_torch.layers import inputs, like_gru, start, wired
from wetcow_torch.layers.inputs import Steps
from wetcow_torch.layers.weights import check as check_weights
from wetcow_torch.solvers import backends, direct, ode, physics
from wetcow_torch.solvers.kinds import KINDS, LONG_STEP_RULE_NAMES, PHYSICS, RULES
from wetcow_torch.solvers.kinds.kind import RATE_GAIN, Derived
from wetcow_torch.solvers.layout import in_time_order
from wetcow_torch.solvers.physics import Weights
from wetcow_torch.solvers.rules import Mixing, Network

_WEIGHT_NAMES = {
    kind: (
        "input_weight",
        "coupling",
        "mask",
        "input_bias",
        *each.stored,
        *Mixing._fields * bool(RULES[kind].terms),
    )
    for kind, each in PHYSICS.items()
}
_USUAL = Steps()
_HALF = torch.float16, torch.bfloat16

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


class Cell(start.WithDefaults):
    """One network of units, with the call of ``nn.GRUCell``.

    Parameters are real and measure time in units of ``dt``, so the user's unit cannot affect training.
    A subclass names its kind, whose physics says what a unit stores, and draws the start values.
    """

    _kind: str  # its name in KINDS
    mixing, frequency_shift = 0, False
    rate_offset: Tensor
    factor_bias: Tensor | None
    mask: Tensor | None  # a dense wiring
    edges: Tensor | None  # a sparse one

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
        mixing: int | bool = 0,
        frequency_shift: bool = False,
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.input_size = _checks.count("input_size", input_size)
        self.hidden_size = _checks.count("hidden_size", hidden_size)
        self._extend(mixing, frequency_shift)
        rule = RULES[self._kind]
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
        mask, edges = wired.as_buffers(wiring, units, hidden_size, self.input_weight)
        self.input_bias = self._parameter(rule.input_planes, units) if bias else None
        self.coupling = self._parameter(rule.planes, *((units, units) if edges is None else edges.shape[1:]))
        for name, rows in PHYSICS[self._kind].stored.items():
            if name != "defaults":
                setattr(self, name, self._parameter(rows, units) if rows > 1 else self._parameter(units))
        if rule.terms:
            factors, planes = rule.terms.factors, rule.planes
            self.factor_weight = self._parameter(factors, self.mixing, hidden_size + input_size)
            self.factor_bias = self._parameter(factors, self.mixing) if bias else None
            self.term_weight = self._parameter(planes, units, self.mixing)
        self._add_buffers(self.input_weight, units)
        self.mask, self.edges = mask, edges
        self.reset_parameters()

    def _extend(self, mixing: int | bool, frequency_shift: bool) -> None:
        if mixing or frequency_shift:
            raise TypeError(
                f"Only wave modes have mixing and frequency_shift, and not a {type(self).__name__}."
            )

    def __setattr__(self, name: str, value: Any) -> None:
        like_gru.check_not_fixed(self, name)
        super().__setattr__(name, OPTIONS[name](name, value) if name in OPTIONS else value)

    def _check_options(self) -> None:
        if self.solver == "split" and self.adjoint:
            raise ValueError(
                'adjoint=True needs a torchdiffeq solver such as "dopri5", but got solver="split".'
            )
        if self.solver != "split" and KINDS[self._kind].field is None:
            raise ValueError(f'{type(self).__name__} runs solver="split" only, but got "{self.solver}".')
        if self.solver != "split" and self.backend == "fused":
            raise ValueError(
                f'backend="fused" runs solver="split" only, but got "{self.solver}". Use backend="auto".'
            )

    def _parameter(self, *shape: int) -> nn.Parameter:
        return nn.Parameter(self.input_weight.new_empty(shape))

    def _add_buffers(self, like: Tensor, units: int) -> None:
        super()._add_buffers(like, units)
        self.register_buffer("mask", None)
        self.register_buffer("edges", None)

    def __prepare_scriptable__(self) -> None:
        raise like_gru.not_scriptable(self)

    @property
    def wiring(self) -> Tensor | None:
        """The boolean mask of the edges that exist, dense or sparse as it was given."""
        return wired.as_mask(self.mask, self.edges, self._units)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        mask, edges = self.mask, self.edges
        super()._apply(fn, recurse)
        if mask is not None and self.mask is not None:
            self.mask = wired.moved(mask, self.mask.device, self.mask.dtype)
        if edges is not None and self.edges is not None:
            self.edges = wired.moved(edges, self.edges.device, edges.dtype)
        return self

    def _upgrade(self, tensors: Any, prefix: str) -> None:
        super()._upgrade(tensors, prefix)
        wired.adapt(tensors, prefix, self.edges, self.defaults)

    def reset_parameters(self) -> None:
        """Draw new start values."""
        raise NotImplementedError

    def _draw(self, parameter: Tensor, std: Tensor | float) -> None:
        start.fill(parameter, self.defaults.new_empty(parameter.shape).normal_().mul_(std))

    def _reset_weights(self, input_scales: list[float], bias_scale: float, coupling_radius: float) -> None:
        """Draw weights whose effect does not depend on how many inputs or edges a unit has."""
        self._draw(
            self.input_weight, self.defaults.new_tensor(input_scales)[:, None, None] * self.input_size**-0.5
        )
        if self.input_bias is not None:
            self._draw(self.input_bias, bias_scale)
        shares = wired.shares(self.mask, self.edges, self._units, self.defaults.device)
        self._draw(self.coupling, coupling_radius * (shares / len(self.coupling)).sqrt())

    def _spaced(self, first: float, last: float) -> Tensor:
        return torch.linspace(first, last, self._units, device=self.defaults.device, dtype=torch.float32)

    def _usual_rates(self, fastest: float, slowest: float) -> tuple[Tensor, Tensor]:
        """Each unit's own speed in steps⁻¹, and the same as it is stored."""
        log_rate = self._spaced(math.log(fastest), math.log(slowest))
        return log_rate.exp(), log_rate / RATE_GAIN

    def _stored(self) -> list[Any]:
        # A pruned or parametrised weight is an attribute. The others are found far sooner in their tables.
        own, buffers = self._parameters, self._buffers
        return [
            own[name] if name in own else buffers[name] if name in buffers else getattr(self, name)
            for name in _WEIGHT_NAMES[self._kind]
        ]

    def _for_solvers(self, weights: list[Any]) -> list[Any]:
        """In at least float32: rounding a state to half precision at each step would wipe out slow decay."""
        if weights[0].dtype in _HALF:
            weights = [None if tensor is None else tensor.float() for tensor in weights]
        if (edges := self._buffers["edges"]) is not None:
            weights[2] = wired.indices(edges).to(weights[0].device)
        elif weights[2] is not None:
            weights[2] = weights[2].to(weights[0].device)
        return weights

    def _derived(self) -> Derived:
        return physics.derive(self._kind, self._for_solvers(self._stored()))

    def _network(self) -> Network:
        return physics.network(self._kind, self._for_solvers(self._stored()))[0]

    def _complex_adjacency(self) -> Tensor:
        network, edges, _ = physics.network(self._kind, self._for_solvers(self._stored()))
        real, imag = network.coupling / self.dt
        values = torch.complex(real, -imag)
        return values if edges is None else sparse(edges, values, (self._units, self._units))

    def _run(self, input: Tensor, state: Tensor | None, steps: Steps) -> tuple[Tensor, Tensor]:
        """The outputs and the last state, for tensors of the right shapes.

        ``input`` may lack its axis of steps.
        """
        self._check_options()
        weights = self._stored()
        like = weights[0]
        weights = self._for_solvers(weights)
        dtype, wide = like.dtype, weights[0].dtype
        if input.dtype != wide or dtype != wide or input.device != like.device:
            inputs.placement("input", input, like)
            input = input.to(wide)
        if state is not None and (state.dtype != wide or dtype != wide or state.device != like.device):
            inputs.placement("hx", state, like)
            state = state.to(wide)
        if steps.lengths is not None:
            steps = Steps(steps.lengths.to(wide), steps.any_length, steps.reverse)
        output, last = self._solve(input, state, steps, weights)
        return (output, last) if dtype == wide else (output.to(dtype), last.to(dtype))

    def _solve(
        self, input: Tensor, state: Tensor | None, steps: Steps, weights: Weights
    ) -> tuple[Tensor, Tensor]:
        h, any_length, reverse = steps
        split, kind = self.solver == "split", LONG_STEP_RULE_NAMES[self._kind] if any_length else self._kind
        if split and self.substeps > 1:
            input = input if input.dim() == 3 else input[None]
            h = input.new_ones(input.shape[0], 1) if h is None else h
            input, h = (tensor.repeat_interleave(self.substeps, 0) for tensor in (input, h / self.substeps))
        found = None
        if split and self.backend != "reference":
            found = direct.scan(direct.Settings(kind, self._kind, reverse), input, h, state, weights)
        if found is None:
            solve = functools.partial(self._scan, kind, weights)
            found = in_time_order(solve, input, h, state, self.hidden_size, reverse)
        return (self._outputs(found[0], steps), found[1]) if split else found

    def _scan(
        self, kind: str, weights: Weights, input: Tensor, h: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor]:
        device = input.device
        check_weights(self._kind, weights, input, self._units, self._buffers["edges"], self.mixing)
        with (
            torch.autocast(device.type, enabled=False)
            if inputs.autocasting(device)
            else contextlib.nullcontext()
        ):
            network, edges, mixing = physics.network(self._kind, weights)
            if self.solver == "split":
                return backends.scan(self.backend, kind, input, h, state, network, edges, mixing)
            return ode.scan(
                self._kind, input, h, state, network, edges, mixing,
                method=self.solver, substeps=self.substeps,
                adjoint=self.adjoint, rtol=self.rtol, atol=self.atol,
            )  # fmt: skip

    def _outputs(self, states: Tensor, steps: Steps) -> Tensor:
        """One output for each sample, from the states after each substep."""
        if self.substeps == 1:
            return states
        return states[0 if steps.reverse else self.substeps - 1 :: self.substeps].contiguous()

    @overload
    def forward(
        self, input: Tensor, hx: Tensor | None = None, dt: float | Tensor | None = None
    ) -> Tensor: ...

    @overload
    def forward(self, input: Tensor, hx: Tensor | None, dt: Steps) -> tuple[Tensor, Tensor]: ...

    def forward(
        self, input: Tensor, hx: Tensor | None = None, dt: float | Tensor | Steps | None = None
    ) -> Tensor | tuple[Tensor, Tensor]:
        """The state after one sample.

        A layer calls each of its cells once, with the whole sequence as ``(steps, batch, input_size)``. Hooks
        on such a cell see that sequence, and the result ``(outputs, last state)``.

        Args:
            input: ``(batch, input_size)`` or ``(input_size,)``.
            hx: the state before it, ``(batch, hidden_size)`` or ``(hidden_size,)``. None is the zero state.
            dt: how long the sample lasts: a number, or ``(batch,)``. None is the constructor's ``dt``.
        """
        if isinstance(dt, Steps):
            return self._run(input, hx, dt)
        inputs.tensor("input", input)
        inputs.features(input, self.input_size, {2: "(batch, input_size)", 1: "(input_size,)"})
        batch, steps = input.shape[:-1], _USUAL
        if hx is not None:
            inputs.state(hx, (*batch, self.hidden_size), "the input's batch and then hidden_size")
        if dt is not None:
            h = inputs.step_lengths(dt, self.dt, input)
            if h.dim() and h.shape != batch:
                raise ValueError(
                    f"dt must be a number or have shape {tuple(batch)}, but got {tuple(h.shape)}."
                )
            input, steps = inputs.without_padding(input, h), Steps(h.reshape(1, h.numel()), any_length=True)
        if batch:
            return self._run(input, hx, steps)[1]
        return self._run(input[None], None if hx is None else hx[None], steps)[1][0]

    def extra_repr(self) -> str:
        return (
            f"{self.input_size}, {self.hidden_size}, bias={self.bias}, dt={self.dt}, solver={self.solver!r}"
        )
