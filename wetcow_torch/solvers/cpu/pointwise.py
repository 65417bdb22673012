"""Routines for the pointwise parts of a cell, and for their derivatives.

The kernels multiply by the weights as they are stored, and a step applies each unit's gains to the result.
So the table of ``constants`` has the rule's constants, the biases, the input's gains and the coupling's gain.

A dense complex product takes three real ones. With ``conj(r) = P + iQ`` and the matrices ``P, Q - P, P + Q``
applied to ``x + y, x, y``, the products ``k`` give ``k0 - k2`` and ``k0 + k1``.
"""

from collections.abc import Sequence
from typing import NamedTuple

from wetcow_torch.solvers.cpu.codegen import Operand, pointwise, routine
from wetcow_torch.solvers.cpu.vectors import Vectors
from wetcow_torch.solvers.kinds import PHYSICS, RULES
from wetcow_torch.solvers.kinds.kind import Derived
from wetcow_torch.solvers.program import Symbol, SymbolOps, as_symbol, load, pull_back


class Variant(NamedTuple):
    """Everything that a step is specialised for."""

    kind: str
    sparse: bool
    shared_h: bool  # one step length for all rows lets exp(ihω) leave the loop

    @property
    def products(self) -> int:
        """How many real products the coupling takes."""
        planes = RULES[self.kind].planes
        return planes if self.sparse else 2 * planes - 1


def _sum(a: Sequence[Symbol], b: Sequence[Symbol]) -> list[Symbol]:
    return [x + y for x, y in zip(a, b, strict=True)]


class _Step:
    """The symbols that a step's programs read, and the rule applied to them."""

    def __init__(self, v: Vectors, variant: Variant) -> None:
        self.rule = rule = RULES[variant.kind]
        self.ops, self.three = SymbolOps(v.double), variant.products == 3
        self.state, self.carry = load("state", rule.planes), load("carry", rule.planes)
        self.products, self.projected = (
            load("products", variant.products),
            load("projected", rule.input_planes),
        )
        self.h = load("h", 1)
        *self.constants, coupling_gain = load("constants", rule.constants + 2 * rule.input_planes + 1)
        biases, gains = (
            self.constants[rule.constants : -rule.input_planes],
            self.constants[-rule.input_planes :],
        )
        heard = _sum([x * g for x, g in zip(self.projected, gains, strict=True)], biases)
        forcing, self.modulations = heard[: -rule.modulations], heard[-rule.modulations :]
        k = self.products
        self.drive = [coupling_gain * x for x in ([k[0] - k[2], k[0] + k[1]] if self.three else k)]
        if rule.forced:
            self.drive = _sum(self.drive, forcing)

    def sent(self, state: Sequence[Symbol]) -> list[Symbol]:
        signal = [self.rule.emit(self.ops, plane) for plane in state]
        return [signal[0] + signal[1], *signal] if self.three else signal

    def carried(self, state: Sequence[Symbol]) -> list[Symbol]:
        """``carry``, plus what reaches ``state`` from the gradient of what it sent."""
        return _sum(self.carry, *pull_back(self.sent(state), load("d_sent", len(self.products)), state))

    def stepped(self, drive: Sequence[Symbol]) -> Sequence[Symbol]:
        constants = self.constants[: self.rule.constants]
        return self.rule.step(
            self.ops, self.state, drive, self.rule.modulation(self.modulations), constants, self.h[0]
        )


@routine
def send(v: Vectors, operand: Operand, variant: Variant) -> None:
    s = _Step(v, variant)
    pointwise(v, operand, "sent state", {"sent": s.sent(s.state)})


@routine
def send_backward(v: Vectors, operand: Operand, variant: Variant) -> None:
    s = _Step(v, variant)
    pointwise(v, operand, "d_state state carry d_sent", {"d_state": s.carried(s.state)})


@routine
def step(v: Vectors, operand: Operand, variant: Variant) -> None:
    """Take a step, and form what the next state sends."""
    s = _Step(v, variant)
    stepped = s.stepped(s.drive)
    program = {"next": stepped, "drive": s.drive, "sent": s.sent(stepped)}
    pointwise(v, operand, "sent state products projected constants h next drive", program, variant.shared_h)


@routine
def step_backward(v: Vectors, operand: Operand, variant: Variant, want_h: bool) -> None:
    """Redo a step from its saved drive, and pull the gradient of its result back through it.

    Of ``projected`` it reads only the modulations. The gains' gradients are left to the kernel.
    """
    s = _Step(v, variant)
    drive, learnt = load("drive", s.rule.planes), s.constants[: -s.rule.input_planes]
    stepped = s.stepped(drive)
    cotangent = _sum(s.carried(stepped), load("d_output", s.rule.planes))
    d_state, d_drive, d_modulation, d_constants, d_h = pull_back(
        stepped, cotangent, s.state, drive, s.modulations, learnt[: s.rule.constants], s.h
    )
    d_products, d_projected, d_biases = pull_back(
        [*s.drive, *s.modulations],
        d_drive + d_modulation,
        s.products,
        s.projected,
        learnt[s.rule.constants :],
    )
    program = {
        "carry": d_state,
        "sent": s.sent(s.state),
        "d_products": d_products,
        "d_projected": d_projected,
        "d_constants": d_constants + d_biases,
        "d_h": d_h if want_h else [],
    }
    names = (
        "carry state drive projected constants h d_output d_sent sent d_products d_projected d_constants d_h"
    )
    pointwise(v, operand, names, program, variant.shared_h)


def _term(v: Vectors, kind: str) -> tuple[list[Symbol], list[Symbol], Symbol]:
    """The factors less their biases, the biases, and the term."""
    form = RULES[kind].terms
    assert form is not None
    factors, biases = load("factors", form.factors), load("constants", form.factors)
    return factors, biases, form.combine(SymbolOps(v.double), *_sum(factors, biases))


@routine
def terms(v: Vectors, operand: Operand, kind: str, keep: bool) -> None:
    factors, _, term = _term(v, kind)
    pointwise(v, operand, "terms factors constants kept", {"terms": [term], "kept": factors if keep else []})


@routine
def terms_backward(v: Vectors, operand: Operand, kind: str) -> None:
    factors, biases, term = _term(v, kind)
    d_factors, d_biases = pull_back([term], load("d_terms", 1), factors, biases)
    program = {"d_factors": d_factors, "d_constants": d_biases}
    pointwise(v, operand, "d_terms factors constants d_factors d_constants", program)


def _matrices(coupling: Sequence[Symbol]) -> list[Symbol]:
    present = load("mask", 1)[0] > 0.5
    real, *imag = (Symbol("where", present, plane, 0.0) for plane in coupling)
    return [real, imag[0] - real, imag[0] + real] if imag else [real]


@routine
def matrices(v: Vectors, operand: Operand, planes: int) -> None:
    pointwise(v, operand, "matrices coupling mask", {"matrices": _matrices(load("coupling", planes))})


@routine
def matrices_backward(v: Vectors, operand: Operand, planes: int) -> None:
    coupling = load("coupling", planes)
    (d_coupling,) = pull_back(_matrices(coupling), load("d_matrices", 2 * planes - 1), coupling)
    pointwise(v, operand, "d_coupling d_matrices mask", {"d_coupling": d_coupling})


def stored_rows(kind: str, physics: str | None) -> list[int]:
    """How many rows each per-unit tensor has, the bias first.

    With no physics, the constants come as they are.
    """
    rule = RULES[kind]
    return [rule.input_planes, *(PHYSICS[physics].stored.values() if physics else [rule.constants])]


def _constants(v: Vectors, kind: str, physics: str | None) -> tuple[list[Symbol], list[Symbol]]:
    """What is stored, and the table of constants that comes from it."""
    stored, planes = load("stored", sum(stored_rows(kind, physics))), RULES[kind].input_planes
    constants, gains, coupling_gain = (
        PHYSICS[physics].derive(SymbolOps(v.double), *stored[planes:])
        if physics
        else Derived(stored[planes:], [1.0] * planes, 1.0)
    )
    biases = [bias * gain for bias, gain in zip(stored, gains, strict=False)]
    return stored, [as_symbol(x) for x in (*constants, *biases, *gains, coupling_gain)]


@routine
def derive(v: Vectors, operand: Operand, kind: str, physics: str | None) -> None:
    pointwise(v, operand, "table stored", {"table": _constants(v, kind, physics)[1]})


@routine
def derive_backward(v: Vectors, operand: Operand, kind: str, physics: str | None) -> None:
    """For each gain, ``d_table`` has its logarithm's gradient, which is the weights times theirs."""
    stored, table = _constants(v, kind, physics)
    d_table = load("d_table", len(table))
    for gain in range(-RULES[kind].input_planes - 1, 0):
        d_table[gain] *= Symbol("reciprocal", table[gain])
    pointwise(v, operand, "d_stored stored d_table", {"d_stored": pull_back(table, d_table, stored)[0]})
