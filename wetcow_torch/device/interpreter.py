"""Runs a program in float64 with one kernel, so that no model has to be compiled."""

# ruff: noqa: E701  # The kernel is a table, with a line for each operation.

from typing import Any

import numpy as np

from wetcow_torch.device.program import Assign, Constant, Every, Program, Vector
from wetcow_torch.solvers.cpu.cache import cached_jit
from wetcow_torch.solvers.program import Symbol, in_order

# In the order of the kernel's branches.
_OPS = (
    "mul", "add", "sub", "where", "less", "copy", "product", "rsqrt", "reciprocal", "sqrt", "abs", "neg",
    "spread", "every", "exp", "log", "asinh", "sin", "cos",
)  # fmt: skip


@cached_jit(nogil=False, error_model="numpy", fastmath={"contract"})  # The GIL guards the memory.
def _run(code: Any, m: Any, before: Any, inputs: Any, outputs: Any) -> Any:
    """The memory ``m`` begins with the state, the input and the output. ``before`` may stop short."""
    size, heard, told = np.int64(code[0, 1]), inputs.shape[1], outputs.shape[1]
    for j in range(size):
        m[j] = before[j] if j < len(before) else 0.0
    for step in range(len(inputs)):
        for j in range(heard):
            m[size + j] = inputs[step, j]
        line = np.int64(1)
        while line < len(code):
            op, n, o = code[line, 0], code[line, 1], code[line, 2]
            a, b, c = code[line, 3], code[line, 4], code[line, 5]
            line += 1
            # fmt: off
            if op == 0:
                for i in range(n): m[o + i] = m[a + i] * m[b + i]
            elif op == 1:
                for i in range(n): m[o + i] = m[a + i] + m[b + i]
            elif op == 2:
                for i in range(n): m[o + i] = m[a + i] - m[b + i]
            elif op == 3:
                for i in range(n): m[o + i] = m[b + i] if m[a + i] else m[c + i]
            elif op == 4:
                for i in range(n): m[o + i] = 1.0 if m[a + i] < m[b + i] else 0.0
            elif op == 5:
                for i in range(n): m[o + i] = m[a + i]
            elif op == 6:
                for k in range(c):
                    x, column = m[b + k], a + k * n
                    for i in range(n): m[o + i] += m[column + i] * x
            elif op == 7:
                for i in range(n): m[o + i] = 1.0 / np.sqrt(m[a + i])
            elif op == 8:
                for i in range(n): m[o + i] = 1.0 / m[a + i]
            elif op == 9:
                for i in range(n): m[o + i] = np.sqrt(m[a + i])
            elif op == 10:
                for i in range(n): m[o + i] = abs(m[a + i])
            elif op == 11:
                for i in range(n): m[o + i] = -m[a + i]
            elif op == 12:
                for i in range(n): m[o + i] = m[a]
            elif op == 13:
                m[o] = 0.0 if m[o] + 1 >= n else m[o] + 1
                line = np.int64(a) if m[o] else line
            elif op == 14:
                for i in range(n): m[o + i] = np.exp(m[a + i])
            elif op == 15:
                for i in range(n): m[o + i] = np.log(m[a + i])
            elif op == 16:
                for i in range(n): m[o + i] = np.arcsinh(m[a + i])
            elif op == 17:
                for i in range(n): m[o + i] = np.sin(m[a + i])
            else:
                for i in range(n): m[o + i] = np.cos(m[a + i])
            # fmt: on
        for j in range(told):
            outputs[step, j] = m[size + heard + j]
    return m[:size].copy()


class Interpreter:
    def __init__(self, program: Program) -> None:
        self._outputs = program.output.size
        sizes = program.sizes["state"], program.input.size, self._outputs, program.sizes["scratch"]
        starts = np.cumsum([0, *sizes]).tolist()
        self._starts = dict(zip(("state", "input", "output", "scratch"), starts, strict=False))
        self._pieces, self._size = [np.zeros(starts[-1])], starts[-1]
        self._lines: list[list[int]] = [[0, sizes[0], 0, 0, 0, 0]]
        self._spare: dict[int, list[int]] = {}  # by size, the places that every assignment uses anew
        self._add(program.steps)
        self._code, self._memory = np.array(self._lines, np.uint64), np.concatenate(self._pieces)
        del self._pieces, self._lines

    def __call__(self, inputs: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs and the next state, all in float64. A short state is taken to end in zeros."""
        outputs = np.empty((len(inputs), self._outputs))
        return outputs, _run(self._code, self._memory, state, inputs, outputs)

    def _keep(self, values: np.ndarray) -> int:
        self._pieces.append(values.ravel())
        self._size += values.size
        return self._size - values.size

    def _place(self, vector: Vector) -> int:
        return self._starts[vector.space] + vector.start

    def _line(self, op: str, *numbers: int) -> list[int]:
        self._lines.append([_OPS.index(op), *numbers, 0, 0, 0][:6])
        return self._lines[-1]

    def _add(self, steps: list[Any]) -> None:
        for step in steps:
            if isinstance(step, Assign):
                self._assign(step)
            elif isinstance(step, Every):
                line = self._line("every", step.period, self._place(step.counter))
                self._add(step.body)
                line[3] = len(self._lines)
            else:
                target, matrix, source = step
                places = self._place(target), self._keep(matrix.T), self._place(source)
                self._line("product", target.size, *places, source.size)

    def _assign(self, step: Assign) -> None:
        size, places, used = step.targets[0].size, dict[Symbol, int](), 0
        spare = self._spare.setdefault(size, [])
        for symbol in in_order(step.results):
            if isinstance(symbol, Constant) or symbol.op == "number":
                values = symbol.values if isinstance(symbol, Constant) else np.full(size, symbol.args[0])
                places[symbol] = self._keep(values)
                continue
            if isinstance(symbol, Vector) and symbol.size == size and symbol not in step.results:
                places[symbol] = self._place(symbol)
                continue
            if used == len(spare):
                spare.append(self._keep(np.zeros(size)))
            places[symbol], used = spare[used], used + 1
            if isinstance(symbol, Vector):
                self._line(
                    "copy" if symbol.size == size else "spread", size, places[symbol], self._place(symbol)
                )
            else:
                self._line(symbol.op, size, places[symbol], *(places[each] for each in symbol.inputs))
        for target, result in zip(*step, strict=True):
            self._line("copy", size, self._place(target), places[result])
