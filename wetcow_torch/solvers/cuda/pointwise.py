"""Write the pointwise parts of a rule, and their derivatives, as Triton functions.

A function takes blocks of values and returns blocks of values. Each rule has its own number of ``constants``,
so they come as a tuple, as do the ``sums`` to which their gradients are added. States always have two planes
here: a rule with one ignores the second, and returns its first twice.
"""

import functools
import linecache
from collections.abc import Sequence
from typing import Any, NamedTuple

import triton
import triton.language as tl

from wetcow_torch.solvers.kinds import RULES
from wetcow_torch.solvers.program import Symbol, SymbolOps, in_order, load, pull_back

_EXPRESSIONS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "neg": "-{}",
    "less": "{} < {}",
    "reciprocal": "1.0 / {}",
    "surrogate": "{}",
    "where": "tl.where({}, {}, {})",
    **{name: f"tl.{name}({{}})" for name in ("abs", "cos", "exp", "rsqrt", "sin", "sqrt")},
}


class Functions(NamedTuple):
    emit: Any
    emit_backward: Any
    step: Any
    step_backward: Any


@functools.cache
def functions(kind: str) -> Functions:
    rule, ops = RULES[kind], SymbolOps(double=False)
    state, drive, carry = (load(name, rule.planes) for name in ("state", "drive", "carry"))
    modulation, h, constants = load("modulation", 1), load("h", 1), load("constants", rule.constants)
    sent, stepped = rule.emit(ops, state[0]), rule.step(ops, state, drive, modulation[0], constants, h[0])
    (d_emit,) = pull_back([sent], carry[:1], state[:1])
    d_state, d_drive, d_modulation, d_h, d_constants = pull_back(
        stepped, carry, state, drive, modulation, h, constants
    )
    gradients = [d_state[0], d_state[-1], d_drive[0], d_drive[-1], *d_modulation, *d_h]
    given = "state0, state1, drive0, drive1, modulation0, h0, constants"
    return Functions(
        _define(f"{kind}_emit", "state0", [sent]),
        _define(f"{kind}_emit_backward", "state0, carry0", d_emit),
        _define(f"{kind}_step", given, [stepped[0], stepped[-1]]),
        _define(f"{kind}_step_backward", f"{given}, carry0, carry1, sums", gradients, d_constants),
    )


def _define(name: str, arguments: str, results: Sequence[Symbol], sums: Sequence[Symbol] = ()) -> Any:
    lines = [f"def {name}({arguments}):"]
    names: dict[Symbol, str] = {}
    for symbol in in_order([*results, *sums]):
        if symbol.op == "number":
            value = f"tl.full((), {symbol.args[0]!r}, tl.float32)"
        elif symbol.op != "load":
            value = _EXPRESSIONS[symbol.op].format(*(names[argument] for argument in symbol.inputs))
        elif symbol.args[0] == "constants":
            value = f"constants[{symbol.args[1]}]"
        else:
            value = "{}{}".format(*symbol.args)
        names[symbol] = f"v{len(names)}"
        lines.append(f"{names[symbol]} = {value}")
    returned = [names[symbol] for symbol in results]
    if sums:
        totals = "".join(f"sums[{index}] + {names[symbol]}, " for index, symbol in enumerate(sums))
        returned.append(f"({totals})")
    lines.append("return " + ", ".join(returned))

    # Triton compiles a function from its source, which it reads through linecache.
    source, filename = "\n    ".join(lines) + "\n", f"<wetcow {name}>"
    linecache.cache[filename] = len(source), None, source.splitlines(keepends=True), filename
    namespace = {"tl": tl, "__name__": __name__}
    exec(compile(source, filename, "exec"), namespace)
    return triton.jit(namespace[name])
