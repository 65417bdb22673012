"""Record a rule's arithmetic as an expression graph, and differentiate it in reverse mode.

The kernel generators turn these graphs into vector code, so no backend holds a second copy of a rule
or a hand-written derivative of one.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any


class Symbol:
    """``op`` applied to ``args``: symbols, or what a ``"load"`` reads, or a ``"number"``."""

    def __init__(self, op: str, *args: Any) -> None:
        self.op = op
        self.args: tuple[Any, ...] = args if op in ("load", "number") else tuple(map(as_symbol, args))

    @property
    def inputs(self) -> tuple["Symbol", ...]:
        return () if self.op in ("load", "number") else self.args

    def __add__(self, other: Any) -> "Symbol":
        return Symbol("add", self, other)

    def __sub__(self, other: Any) -> "Symbol":
        return Symbol("sub", self, other)

    def __rsub__(self, other: Any) -> "Symbol":
        return Symbol("sub", other, self)

    def __mul__(self, other: Any) -> "Symbol":
        return Symbol("mul", self, other)

    def __neg__(self) -> "Symbol":
        return Symbol("neg", self)

    def __lt__(self, other: Any) -> "Symbol":
        return Symbol("less", self, other)

    def __gt__(self, other: Any) -> "Symbol":
        return Symbol("less", other, self)

    __radd__ = __add__
    __rmul__ = __mul__


# What a kernel writes: for each output operand, one expression a plane.
Program = Mapping[str, Sequence[Symbol]]


def as_symbol(value: Any) -> Symbol:
    return value if isinstance(value, Symbol) else Symbol("number", float(value))


def load(name: str, planes: int, shift: int = 0) -> list[Symbol]:
    """An operand's planes, read ``shift`` rows on from the row being computed."""
    return [Symbol("load", name, plane, shift) for plane in range(planes)]


class SymbolOps:
    """The operations that a rule may use, on symbols."""

    def __init__(self, double: bool) -> None:
        self.double = double

    def __getattr__(self, op: str) -> Callable[..., Symbol]:
        return lambda *args: Symbol(op, *args)

    @staticmethod
    def indicator(condition: Symbol) -> Symbol:
        return Symbol("where", condition, 1.0, 0.0)


# For each op: (cotangent, result, *arguments) -> the cotangent of each argument, or None.
_PULLBACKS: dict[str, Callable[..., tuple[Symbol | None, ...]]] = {
    "add": lambda g, out, a, b: (g, g),
    "sub": lambda g, out, a, b: (g, -g),
    "mul": lambda g, out, a, b: (g * b, g * a),
    "neg": lambda g, out, a: (-g,),
    "abs": lambda g, out, a: (Symbol("where", a < 0.0, -g, g),),
    "reciprocal": lambda g, out, a: (-(g * out) * out,),
    "sqrt": lambda g, out, a: (Symbol("div", 0.5 * g, out),),
    "rsqrt": lambda g, out, a: (-0.5 * (g * out) * (out * out),),
    "exp": lambda g, out, a: (g * out,),
    "sin": lambda g, out, a: (g * Symbol("cos", a),),
    "cos": lambda g, out, a: (-g * Symbol("sin", a),),
    "where": lambda g, out, test, a, b: (None, Symbol("where", test, g, 0.0), Symbol("where", test, 0.0, g)),
    "surrogate": lambda g, out, value, stand_in: (None, g),
}


def in_order(results: Iterable[Symbol]) -> list[Symbol]:
    """Every symbol that ``results`` depend on, each after its inputs."""
    ordered: dict[Symbol, None] = {}

    def visit(symbol: Symbol) -> None:
        if symbol not in ordered:
            for argument in symbol.inputs:
                visit(argument)
            ordered[symbol] = None

    for result in results:
        visit(result)
    return list(ordered)


def pull_back(
    results: Sequence[Symbol], cotangents: Sequence[Symbol], *groups: Sequence[Symbol]
) -> list[list[Symbol]]:
    """The vector-Jacobian product of ``results``, for each symbol in each of ``groups``."""
    gradient: dict[Symbol, Symbol] = {}

    def add(symbol: Symbol, share: Symbol) -> None:
        gradient[symbol] = gradient[symbol] + share if symbol in gradient else share

    for result, cotangent in zip(results, cotangents, strict=True):
        add(result, cotangent)
    for symbol in reversed(in_order(results)):
        if symbol not in gradient or not symbol.inputs:
            continue
        shares = _PULLBACKS[symbol.op](gradient[symbol], symbol, *symbol.inputs)
        for argument, share in zip(symbol.inputs, shares, strict=True):
            if share is not None:
                add(argument, share)
    return [[gradient.get(symbol, as_symbol(0.0)) for symbol in group] for group in groups]
