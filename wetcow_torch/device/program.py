"""Straight-line arithmetic on short vectors, recorded from the same rules that torch runs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from wetcow_torch.solvers.program import Symbol, SymbolOps, as_symbol, in_order

OPS = SymbolOps(double=False)
_FOLDED: dict[str, Any] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative, "less": np.less,
    "where": np.where, "abs": np.abs, "reciprocal": np.reciprocal, "sqrt": np.sqrt,
    "rsqrt": lambda x: x**-0.5, "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos,
    "asinh": np.arcsinh,
}  # fmt: skip


class Unsupported(ValueError):
    """The model has a part that no program can hold."""


class Vector(Symbol):
    """Some floats of the ``input``, the ``output``, the ``state`` or the ``scratch``.

    One alone broadcasts.
    """

    def __init__(self, space: str, start: int, size: int) -> None:
        super().__init__("load")
        self.space, self.start, self.size = space, start, size

    def __getitem__(self, some: slice) -> "Vector":
        start, stop, _ = some.indices(self.size)
        return Vector(self.space, self.start + start, stop - start)

    def parts(self, count: int) -> list["Vector"]:
        return [self[i * self.size // count : (i + 1) * self.size // count] for i in range(count)]


class Constant(Symbol):
    def __init__(self, values: np.ndarray) -> None:
        super().__init__("load")
        self.values = values


def numbers(values: Any) -> np.ndarray:
    return np.array(values.detach().double().cpu().numpy() if isinstance(values, Tensor) else values, float)


def constant(values: Any) -> Symbol:
    values = numbers(values).ravel()
    return as_symbol(values[0]) if (values == values[0]).all() else Constant(values)


class Assign(NamedTuple):
    """Element by element, from the first. All of an element's results are found before any is stored."""

    targets: Sequence[Vector]
    results: Sequence[Symbol]


class Product(NamedTuple):
    """``target += matrix @ source``."""

    target: Vector
    matrix: np.ndarray
    source: Vector


class Every(NamedTuple):
    period: int
    counter: Vector
    body: list[Any]


class Program:
    """Its state is zeros at first."""

    def __init__(self, inputs: int, outputs: int, state: dict[str, int] | None = None) -> None:
        self.input, self.output = Vector("input", 0, inputs), Vector("output", 0, outputs)
        self.sizes = {"state": 0, "scratch": 0}
        self.steps: list[Any] = []
        self._open = self.steps
        self.named = {name: self.new(size, "state") for name, size in (state or {}).items()}

    def new(self, size: int, space: str = "scratch") -> Vector:
        self.sizes[space] += size
        return Vector(space, self.sizes[space] - size, size)

    def assign(self, *pairs: tuple[Vector, Any]) -> None:
        targets, results = zip(*pairs, strict=True)
        self._open.append(Assign(targets, _folded([as_symbol(each) for each in results])))

    def stored(self, value: Any, size: int) -> Vector:
        self.assign((target := self.new(size), value))
        return target

    def add_product(self, target: Vector, matrix: Any, source: Vector) -> None:
        if (matrix := numbers(matrix)).any():
            self._open.append(Product(target, matrix, source))

    def linear(self, matrix: Any, bias: Any, *sources: Vector) -> Vector:
        """Of the sources side by side."""
        target, first = self.stored(constant(0.0 if bias is None else bias), len(matrix)), 0
        for source in sources:
            self.add_product(target, matrix[:, first : (first := first + source.size)], source)
        return target

    def largest(self, values: Vector) -> Vector:
        """By halves, which may overlap."""
        while values.size > 1:
            half = (values.size + 1) // 2
            values = self.stored(larger(values[:half], values[-half:]), half)
        return values

    def every(self, period: int) -> None:
        """What follows runs only at the last of each so many times, until ``always``."""
        if period > 1:
            self._open.append(inner := Every(period, self.new(1, "state"), []))
            self._open = inner.body

    def always(self) -> None:
        self._open = self.steps


def larger(a: Any, b: Any) -> Symbol:
    return OPS.where(as_symbol(a) < b, b, a)


def _value(symbol: Symbol) -> Any:
    return (
        symbol.values if isinstance(symbol, Constant) else symbol.args[0] if symbol.op == "number" else None
    )


def _folded(results: Sequence[Symbol]) -> list[Symbol]:
    """With all that is known beforehand worked out, and nothing found twice."""
    new: dict[Symbol, Symbol] = {}
    seen: dict[Any, Symbol] = {}
    for symbol in in_order(results):
        given = [new[each] for each in symbol.inputs]
        known, op = [_value(each) for each in given], symbol.op
        plain = [each if isinstance(each, float) else None for each in known]
        if not given:
            found = symbol
        elif op == "surrogate" or (op, plain[-1]) in (("mul", 1), ("add", 0), ("sub", 0)):
            found = given[0]
        elif all(each is not None for each in known):
            with np.errstate(all="ignore"):
                found = constant(_FOLDED[op](*known))
        elif (op, plain[0]) in (("mul", 1), ("add", 0)):
            found = given[1]
        elif op == "mul" and 0 in plain:
            found = as_symbol(0)
        elif op == "where" and plain[0] is not None:
            found = given[1 if plain[0] else 2]
        else:
            found = Symbol(op, *given)
        place = (found.space, found.start, found.size) if isinstance(found, Vector) else found
        new[symbol] = seen.setdefault(place if found.op == "load" else (found.op, *found.args), found)
    return [new[each] for each in results]
