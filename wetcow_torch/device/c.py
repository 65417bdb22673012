"""Prints programs as one C99 header, with no heap and nothing beyond ``math.h``."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wetcow_torch.device.program import Assign, Constant, Every, Product, Program, Unsupported, Vector
from wetcow_torch.solvers.program import Symbol, in_order

_MATRIX_BYTES = 42_000  # With code and constants, that fits in 64 kB.
# Which matrices have 16 bits, by what they multiply. An error in those that multiply the state feeds back.
_ROUNDINGS = (), ("input", "scratch"), ("input", "scratch", "state")
_LANES = 4  # A matrix's columns are padded to a multiple, since compilers then use vector instructions.
_SLOW = "reciprocal", "rsqrt"  # Lines that wait for these are worth running side by side.
_EXPRESSIONS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "neg": "-({})",
    "less": "{} < {}",
    "where": "{} ? {} : {}",
    "abs": "fabsf({})",
    "reciprocal": "1.0f / {}",
    "rsqrt": "1.0f / sqrtf({})",
    **{name: f"{name}f({{}})" for name in ("sqrt", "exp", "log", "sin", "cos", "asinh")},
}


def literal(value: float) -> str:
    if not abs(value) < 3.4e38:
        raise Unsupported(f"a weight is {value}; expected a finite float. Fit the model again.")
    return f"{np.float32(value * (abs(value) > 1e-37))!s}f"


def quoted(text: str) -> str:
    """As UTF-8. All but plain characters are escaped, so that nothing can end a string or a comment."""
    data = text.encode(errors="backslashreplace")[:1000]
    return '"' + re.sub(rb"[^\w +\-.,:()]", lambda x: b"\\%03o" % x[0][0], data).decode() + '"'


def _products(steps: list[Any]) -> Iterator[Product]:
    for step in steps:
        yield from _products(step.body) if isinstance(step, Every) else [step] * isinstance(step, Product)


def _to_round(program: Program) -> tuple[str, ...]:
    """As little as will fit."""

    def size(rounded: tuple[str, ...]) -> int:
        return sum(x.matrix.size * (2 if x.source.space in rounded else 4) for x in _products(program.steps))

    return next((each for each in _ROUNDINGS if size(each) <= _MATRIX_BYTES), _ROUNDINGS[-1])


class Header:
    """``name`` in the text that is added stands for the file's own name, and ``NAME`` for its capitals."""

    def __init__(self, path: str | Path, program: Program, compact: bool | None) -> None:
        self.path = Path(path).expanduser()
        self.name = re.sub(r"\W", "_", self.path.stem, flags=re.ASCII)
        if not self.name[:1].isalpha():
            raise ValueError(f"The file {self.path.name!r} names the C functions. Begin it with a letter.")
        self._rounded = _to_round(program) if compact is None else _ROUNDINGS[-1 if compact else 0]
        self.floats = self.stack = self.flash = 0  # of the state, and two counts of bytes
        self._tables: dict[str, str] = {}
        self._parts: list[str] = []
        self._constants: dict[str, object] = {"INPUTS": program.input.size, "OUTPUTS": program.output.size}

    def define(self, name: str, value: object) -> None:
        self._constants[name] = value

    def names(self, function: str, names: Sequence[str]) -> None:
        self.add(
            f"static inline const char *name_{function}(int index) {{\n"
            f"    static const char *const names[] = {{@}};\n"
            f'    return index >= 0 && index < {len(names)} ? names[index] : "";\n}}'
        )
        self._parts[-1] = self._parts[-1].replace("@", ", ".join(map(quoted, names)))

    def add(self, text: str) -> None:
        self._parts.append(re.sub(r"\b(name|NAME)_", self._prefix, text))

    def _prefix(self, match: re.Match[str]) -> str:
        return (self.name if match[1] == "name" else self.name.upper()) + "_"

    def function(self, signature: str, program: Program, before: str = "", after: str = "") -> None:
        """Its arguments, or the lines ``before``, give it ``state``, ``sample`` and ``answers``."""
        lines = [before, f"float *const s = state->values + {self.floats};"]
        lines += [f"float t[{program.sizes['scratch'] + 1}];", "(void)s, (void)t, (void)sample;"]
        widest = max((each.target.size for each in _products(program.steps)), default=0)
        self.floats += program.sizes["state"]
        self.stack = max(self.stack, 4 * (program.sizes["scratch"] + widest))
        body = "".join(f"    {x}\n" for x in [*lines, *self._steps(program.steps), after] if x)
        self.add(f"{signature} {{\n{body}}}")

    def _table(self, values: np.ndarray) -> str:
        short = values.dtype == np.int16
        cells = [str(x) if short else literal(x) for x in values.ravel().tolist()]
        rows = ",\n    ".join(", ".join(cells[i : i + 8]) for i in range(0, len(cells), 8))
        text = f"static const {'short' if short else 'float'} @[{len(cells)}] = {{\n    {rows}\n}};"
        self.flash += (text not in self._tables) * len(cells) * (2 if short else 4)
        return f"name_{self._tables.setdefault(text, f'w{len(self._tables)}')}"

    def _steps(self, steps: list[Any]) -> Iterator[str]:
        for step in steps:
            if isinstance(step, Every):
                counter = _element(step.counter, "0")
                head, lines = f"if (({counter} += 1.0f) >= {step.period}.0f)", [f"{counter} = 0.0f;"]
                lines += self._steps(step.body)
            elif isinstance(step, Assign):
                head, lines = self._assign(step)
            else:
                head, lines = "", self._product(*step)
            yield from (f"{head} {{".lstrip(), *(f"    {x}" for x in lines), "}")

    def _assign(self, step: Assign) -> tuple[str, list[str]]:
        """A loop's head and body. A long calculation takes a few elements side by side, line by line."""
        size, symbols, names, lines = step.targets[0].size, in_order(step.results), dict[Symbol, str](), []
        head, each, lane, index, inside = "i++", "", "", "i", ""
        if size >= _LANES and any(symbol.op in _SLOW for symbol in symbols):
            head, each, lane, index = "i += name_lanes", "name_each ", "[k]", "i + k"
            if size % _LANES:  # The lanes past the end repeat the last element.
                index, inside = f"(i + k < {size} ? i + k : {size - 1})", f"if (i + k < {size}) "
        for symbol in symbols:
            if symbol.op == "number":
                names[symbol] = literal(symbol.args[0])
                continue
            if isinstance(symbol, Vector):
                value = _element(symbol, index)
            elif isinstance(symbol, Constant):
                value = f"{self._table(symbol.values)}[{index}]"
            else:
                value = _EXPRESSIONS[symbol.op].format(*(names[x] for x in symbol.inputs))
            kind, name = "int" if symbol.op == "less" else "float", f"v{len(names)}"
            names[symbol] = name + lane
            declared = f"{kind} {name}[name_lanes]; {each}" if lane else f"const {kind} "
            lines.append(f"{declared}{name}{lane} = {value};")
        lines += [f"{each}{inside}{_element(x, index)} = {names[y]};" for x, y in zip(*step, strict=True)]
        return f"for (int i = 0; i < {size}; {head})", lines

    def _product(self, target: Vector, matrix: np.ndarray, source: Vector) -> list[str]:
        scale, rows = "", len(matrix) + -len(matrix) % _LANES * (len(matrix) > 1)
        if source.space in self._rounded and source.size > 2:
            units = np.abs(matrix).max(1) / 32767 + 1e-30
            scale, matrix = f"{self._table(units)}[i] * ", (matrix / units[:, None]).round().astype(np.int16)
        table = self._table(np.pad(matrix, ((0, rows - len(matrix)), (0, 0))).T)
        return [
            f"float sum[{rows}] = {{0}};",
            f"for (int j = 0; j < {source.size}; j++) {{",
            f"    const float x = {_element(source, 'j')};",
            f"    name_unrolled for (int i = 0; i < {rows}; i++) sum[i] += (float){table}[{rows} * j + i] * "
            f"x;",
            "}",
            f"for (int i = 0; i < {target.size}; i++) {_element(target, 'i')} += {scale}sum[i];",
        ]

    def write(self, usage: str) -> None:
        name, upper, ram = self.name, self.name.upper(), 4 * self.floats
        kept = "some in 16 bits (compact=False keeps floats)" if self._rounded else "in floats"
        about = (
            f"Written by wetcow-torch. Call {name}_reset once, and then {name}_step with each sample.\n\n"
            f"{re.sub(r'(name|NAME)_', self._prefix, usage)}\n\n"
            f"RAM: {ram:,} bytes of state, and about {self.stack + 128:,} of stack. There is no heap.\n"
            f"Flash: {self.flash:,} bytes of weights, {kept},\n"
            "and 5 to 15 kB of code and of math.h."
        )
        parts = [
            "/* " + about.replace("\n", "\n * ").replace(" \n", "\n") + "\n */",
            f"#ifndef {upper}_H_INCLUDED\n#define {upper}_H_INCLUDED\n\n#include <math.h>",
            "\n".join(f"#define {upper}_{key} {value}" for key, value in self._constants.items()),
            "/* A processor with vector registers keeps unrolled sums in them, and has several lanes. */\n"
            "#if defined(__GNUC__) && __GNUC__ >= 8 && (defined(__SSE2__) || defined(__aarch64__))\n"
            f'#define {name}_unrolled _Pragma("GCC unroll 16")\n#define {name}_lanes {_LANES}\n'
            f"#else\n#define {name}_unrolled\n#define {name}_lanes 1\n#endif\n"
            f"#define {name}_each {name}_unrolled for (int k = 0; k < {name}_lanes; k++)",
            f"typedef struct {{\n    float values[{self.floats}];\n}} {name}_state;",
            *(text.replace("@", f"{name}_{table}") for text, table in self._tables.items()),
            f"static inline void {name}_reset({name}_state *state) {{\n"
            f"    for (int i = 0; i < {self.floats}; i++) state->values[i] = 0.0f;\n}}",
            *self._parts,
            "#endif\n",
        ]
        draft = self.path.with_name(f"{self.path.name}.part")
        try:
            draft.write_text("\n\n".join(parts), "ascii")
            os.replace(draft, self.path)
        finally:
            draft.unlink(missing_ok=True)


STEP = "static inline void name_step(name_state *state, const float *sample, float *answers)"


def _element(vector: Vector, index: str) -> str:
    array = {"input": "sample", "output": "answers", "state": "s", "scratch": "t"}[vector.space]
    return f"{array}[{vector.start}{f' + {index}' * (vector.size > 1)}]"
