"""A model for steps as it is used: on a signal that is still arriving, for events, and for export."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch

from wetcow_torch.device.interpreter import Interpreter
from wetcow_torch.device.program import OPS, Program, Unsupported, constant
from wetcow_torch.solvers.cpu.cache import cached_jit

from . import events
from .errors import InputError
from .networks.staged import STEPS_AT_ONCE, StagedNetwork
from .networks.stages import FARTHEST, warn_of_absurd
from .networks.streaming import StreamState
from .tasks import Regression, Task

_MOST_INTERPRETED = 96  # samples, past which torch is quicker
_NOTHING = np.zeros(0)
OVERFLOW = "The scores overflow: X is far outside the training range. Look for another unit."


@cached_jit()
def _outside(chunk: Any, low: Any, high: Any) -> bool:
    for row in chunk:
        for i in range(len(row)):
            if row[i] < low[i] or row[i] > high[i]:
                return True
    return False


@dataclass
class Live:
    """It keeps what it works out from the weights, so it is made anew if they change."""

    network: StagedNetwork
    task: Task
    outputs: Sequence[Any]  # the classes, or the numbers' names
    channels: Sequence[str]  # if they have names
    timed: bool  # whether samples differ in length
    unit: float | None = None  # how long one lasts otherwise, if that is known

    def __post_init__(self) -> None:
        self.identity, self.frame = self.network.identity, self.network.frame
        self.classifies, self.rule = not isinstance(self.task, Regression), self.network.event_rule.tolist()
        self._size = sum(self.network.state_sizes.values())
        self._interpreters: dict[bool, Interpreter | None] = {}
        mean, reach = self.network.mean.double().numpy(), FARTHEST * self.network.std.double().numpy()
        self._sane = mean - reach, mean + reach
        self._usual = self.network.usual_range() or tuple(x.clip(-3e38, 3e38) for x in self._sane)

    def check_causal(self, remedy: str) -> "Live":
        if not self.network.causal:
            raise InputError(
                f"Only a causal model can stream: this one also looks at later samples. {remedy}"
            )
        return self

    def program(self, timed: bool) -> Program:
        """From a raw sample, followed by its `dt` if that is `timed`, to answers."""
        program, scores = self.network.program(timed, len(self.outputs))
        if self.classifies:
            odds = program.stored(OPS.exp(scores - program.largest(scores)), scores.size)
            answers = odds * OPS.reciprocal(program.linear(np.ones((1, scores.size)), None, odds))
        else:
            answers = constant(self.task.mean) + constant(self.task.std) * scores
        program.assign((program.output, answers))
        return program

    def familiarity_program(self) -> Program | None:
        network = self.network
        return network.familiar.program(network.mean, network.std) if network.familiar.fitted else None

    @cached_property
    def _familiar(self) -> Interpreter | None:
        return Interpreter(program) if (program := self.familiarity_program()) else None

    def familiarity(self, values: Any) -> np.ndarray:
        """For each of a series' `(steps, channels)`."""
        if self._familiar is None:
            raise InputError("This model was fitted before familiarity was measured. Fit it again.")
        found, state = np.empty(len(values), np.float32), _NOTHING
        for start in range(0, len(values), STEPS_AT_ONCE):
            some = slice(start, start + STEPS_AT_ONCE)
            answers, state = self._familiar(np.asarray(values[some]).astype(float, order="C"), state)
            found[some] = answers[:, 0]
        return found

    def events(self, probabilities: np.ndarray, dt: np.ndarray | None) -> list[tuple[Any, Any, Any]]:
        found = events.events_of(probabilities, self.rule)
        times = found[:, :2] * (self.unit or 1)
        if dt is not None and (dt == dt[0]).all():
            times = found[:, :2] * float(str(dt[0]))  # as it was written, and not as float32 has it
        elif dt is not None:
            lasting = np.pad(dt, (0, len(probabilities) - len(dt)), "edge")
            times = np.append(0, lasting.cumsum(dtype=float))[found[:, :2]]
        return [(*span, self.outputs[label]) for span, label in zip(times.tolist(), found[:, 2], strict=True)]

    def is_usual(self, chunk: np.ndarray) -> bool:
        """Whether `(steps, channels)` in float64 hold nothing that calls for an error or a warning."""
        return not _outside(chunk, *self._usual)

    def warn_of_absurd(self, chunk: np.ndarray) -> np.ndarray:
        if not _outside(chunk, *self._sane):
            return chunk
        warn_of_absurd()
        return np.where((chunk < self._sane[0]) | (chunk > self._sane[1]), np.nan, chunk)

    def _checked(self, state: Any, chunk: np.ndarray) -> StreamState:
        if state is None:
            state = StreamState(np.zeros(self._size), chunk[:0], None)
        if not (
            isinstance(state, StreamState)
            and state.model in (None, self.identity)
            and np.prod(np.shape(state.network)) == self._size
        ):
            raise InputError("state must be None at first, and then what this model's stream last returned.")
        memory, waiting = (np.asarray(each).astype(float) for each in state[:2])
        dt = None if state.waiting_dt is None else np.asarray(state.waiting_dt).astype(float)
        with torch.no_grad():
            standing = self.task.readable(self.network.held(torch.from_numpy(memory).view(1, -1).float()))
        return StreamState(
            memory.ravel(), waiting, dt, None, False, standing.double().numpy(), _NOTHING, events.START
        )

    def _advance(self, samples: np.ndarray, dt: np.ndarray | None, memory: np.ndarray) -> tuple[Any, Any]:
        """Through whole frames."""
        if len(samples) <= _MOST_INTERPRETED or len(samples) == self.frame:
            if (timed := dt is not None) not in self._interpreters:
                try:
                    self._interpreters[timed] = Interpreter(self.program(timed))
                except Unsupported:
                    self._interpreters[timed] = None
            if run := self._interpreters[timed]:
                answers, memory = run(samples if dt is None else np.column_stack([samples, dt]), memory)
                return answers, memory[: self._size]
        found, state = [], torch.from_numpy(memory)[None].to(self.network.std)
        size = self.frame * max(STEPS_AT_ONCE // self.frame, 1)
        with torch.no_grad():
            for some in (slice(start, start + size) for start in range(0, len(samples), size)):
                lasting = None if dt is None else torch.from_numpy(dt[None, some])
                scores, state = self.network.advance(torch.from_numpy(samples[None, some]), state, lasting)
                found.append(self.task.readable(scores[0]).double().numpy())
        return np.concatenate(found), state[0].double().numpy()

    def stream(
        self, chunk: np.ndarray, dt: np.ndarray | None, state: Any, steps_first: bool = False
    ) -> tuple[np.ndarray, StreamState]:
        """The answers for `(steps, channels)` in float64, of any length, with no absurd value."""
        if type(state) is not StreamState or state.model != self.identity or state.standing is None:
            state = self._checked(state, chunk)
        memory, waiting, lasting, _, _, standing, signs, lead, _, _, ongoing = state
        answered, waiting = len(waiting), np.concatenate((waiting, chunk))
        if dt is not None or lasting is not None:
            usual, both = self.network.usual_dt.item(), ((lasting, answered), (dt, len(chunk)))
            lasting = np.concatenate([np.full(n, usual) if x is None else x for x, n in both])
        if whole := len(waiting) - len(waiting) % self.frame:
            answers, memory = self._advance(
                waiting[:whole], None if lasting is None else lasting[:whole], memory
            )
            if not np.isfinite(answers).all():
                raise ValueError(OVERFLOW)
            standing, waiting = answers[-1:].copy(), waiting[whole:].copy()
            lasting = lasting[whole:].copy() if lasting is not None and len(waiting) else None
            answers = answers[answered:]
            if len(waiting):
                answers = np.concatenate((answers, standing.repeat(len(waiting), 0)))
        else:
            answers = standing.repeat(len(chunk), 0)
        familiarity, ended = None, list[Any]()
        if self._familiar:
            familiarity, signs = self._familiar(chunk, signs)
            familiarity = familiarity[:, 0]
        if self.classifies:
            found, lead = events.advance(
                answers, _NOTHING if dt is None or self.unit else dt, *self.rule, lead
            )
            if len(found) or (ongoing is None and lead[0] >= 0):
                time: Any = (lambda x: x * self.unit) if self.unit else int if dt is None else float
                ended = [
                    (time(start), time(end), self.outputs[int(label)]) for start, end, label in found.tolist()
                ]
                ongoing = time(lead[1].item()), self.outputs[int(lead[0])]
        kept = memory, waiting, lasting, self.identity, steps_first, standing, signs, lead
        return answers, StreamState(*kept, familiarity, ended, ongoing)
