"""Compile the pointwise parts of a rule, and their derivatives, to native functions.

A complex product takes three real ones. With ``conj(r) = P + iQ`` and the matrices ``P, Q - P, P + Q``
applied to ``x + y, x, y``, the products ``k`` give ``k0 - k2`` and ``k0 + k1``.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from wetcow_torch.solvers.cpu.codegen import compile_program
from wetcow_torch.solvers.program import Program, Symbol, SymbolOps, load, pull_back
from wetcow_torch.solvers.rules import RULES


class Variant(NamedTuple):
    """Everything that a compiled function is specialised for."""

    kind: str
    itemsize: int
    shared_h: bool  # one step length for all rows lets exp(ihω) leave the loop


def _spread(signal: Sequence[Symbol]) -> list[Symbol]:
    return [signal[0] + signal[1], *signal] if len(signal) == 2 else list(signal)


def _gather(products: Sequence[Symbol]) -> list[Symbol]:
    return [products[0] - products[2], products[0] + products[1]] if len(products) == 3 else list(products)


class _Operands:
    """The symbols that a rule's programs read, and the rule applied to them."""

    def __init__(self, variant: Variant) -> None:
        self.rule = rule = RULES[variant.kind]
        self.ops = SymbolOps(double=variant.itemsize == 8)
        self.state, self.carry = load("state", rule.planes), load("carry", rule.planes)
        self.products = load("products", 2 * rule.planes - 1)
        self.projected = load("projected", rule.input_planes)
        self.constants, self.h = load("constants", rule.constants), load("h", 1)
        self.sent = _spread([rule.emit(self.ops, plane) for plane in self.state])
        self.drive = _gather(self.products)
        if rule.forced:
            self.drive = [a + b for a, b in zip(self.drive, self.projected[:-1], strict=True)]

    def step(self, drive: Sequence[Symbol]) -> Sequence[Symbol]:
        return self.rule.step(self.ops, self.state, drive, self.projected[-1], self.constants, self.h[0])


@functools.cache
def send(variant: Variant) -> Any:
    return _compile(variant, "state sent", {"sent": _Operands(variant).sent})


@functools.cache
def step(variant: Variant) -> Any:
    s = _Operands(variant)
    program = {"state": s.step(s.drive), "drive": s.drive}
    return _compile(variant, "state products projected constants h drive", program)


@functools.cache
def send_backward(variant: Variant) -> Any:
    """Add to ``carry`` what reaches the state from the cotangents of what it sent, given in ``products``."""
    s = _Operands(variant)
    (d_state,) = pull_back(s.sent, s.products, s.state)
    return _compile(
        variant, "state products carry", {"carry": [a + b for a, b in zip(s.carry, d_state, strict=True)]}
    )


@functools.cache
def step_backward(variant: Variant, want_h: bool) -> Any:
    """Redo a step from its saved drive, and pull ``carry + d_output`` back through it."""
    s = _Operands(variant)
    drive = load("drive", s.rule.planes)
    cotangent = [a + b for a, b in zip(s.carry, load("d_output", s.rule.planes), strict=True)]
    d_state, d_drive, d_modulation, d_constants, d_h = pull_back(
        s.step(drive), cotangent, s.state, drive, s.projected[-1:], s.constants, s.h
    )
    d_products, d_forcing = pull_back(s.drive, d_drive, s.products, s.projected[:-1])
    program = {
        "carry": d_state,
        "d_products": d_products,
        "d_projected": d_forcing + d_modulation,
        "d_constants": d_constants,
        "d_h": d_h if want_h else [],
    }
    operands = "state drive projected constants h d_output carry d_products d_projected d_constants d_h"
    return _compile(variant, operands, program)


def _compile(variant: Variant, operands: str, program: Program) -> Any:
    return compile_program(operands, program, variant.itemsize, variant.shared_h)
