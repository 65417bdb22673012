"""From each step's probabilities to events that do not flicker.

Another class takes over once it has led for the `shortest` number of steps in a row, and leads the present
one by a `margin`. Its event then starts where that lead began.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from wetcow_torch.solvers.cpu.cache import cached_jit

from .segments import count_segments

_LENGTHS = 0, 0.03, 0.06, 0.12, 0.25, 0.4, 0.6  # of the briefest class's usual length
_MARGINS = 0.0, 0.25, 0.5, 0.75
_STEPS_AT_ONCE = 2**14
# The class or -1, when it began, the class that leads, since when, for how many steps, and the time.
START = np.array([-1.0, 0, -1, 0, 0, 0])

C_SOURCE = """/* Give it every step's answers. It returns the present event's class, or -1 before the first.
 * When that changes, the new event began *age samples ago, counting this one. age may be null. */
static inline int name_event(name_state *state, const float *answers, int *age) {
    float *const s = state->values + @; /* the class plus 1, the class that leads, and for how long */
    const int present = (int)s[0] - 1;
    int best = 0;
    for (int i = 1; i < NAME_OUTPUTS; i++) best = answers[i] > answers[best] ? i : best;
    s[2] = best == (int)s[1] ? s[2] + 1.0f : 1.0f;
    s[1] = (float)best;
    if (age) *age = (int)s[2];
    if (present < 0 || answers[best] - answers[present] >= NAME_EVENT_MARGIN)
        s[0] = s[2] >= NAME_SHORTEST_EVENT ? (float)(best + 1) : s[0];
    return (int)s[0] - 1;
}"""


@cached_jit()
def advance(probabilities: Any, lasting: Any, shortest: float, margin: float, before: Any) -> Any:
    """The `(start, end, class)` of the events that end, and the next state.

    With no `lasting`, a step is 1.
    """
    present, start, leader, since, led, now = before
    ended, count = np.empty((int(len(probabilities) / shortest) + 1, 3)), 0
    for step in range(len(probabilities)):
        row = probabilities[step]
        best = row.argmax()
        if best != leader:
            leader, since, led = best, now, 0
        led += 1
        if best != present and led >= shortest and (present < 0 or row[best] - row[int(present)] >= margin):
            if present >= 0:
                ended[count, 0], ended[count, 1], ended[count, 2] = start, since, present
                start, count = since, count + 1
            present = best
        now += lasting[step] if len(lasting) else 1
    return ended[:count], np.array([present, start, leader, since, led, now])


def events_of(probabilities: np.ndarray, rule: Sequence[float]) -> np.ndarray:
    """All of a series' events, in steps."""
    found, state = [], START
    for piece in np.array_split(probabilities, len(probabilities) // _STEPS_AT_ONCE + 1):
        ended, state = advance(piece.astype(float, order="C"), START[:0], *rule, state)
        found.append(ended.copy())
    present, start = state[:2]
    last = start, len(probabilities), present if present >= 0 else probabilities.mean(0).argmax()
    return np.vstack([*found, last]).astype(int)


def best_rule(held: Sequence[tuple[np.ndarray, torch.Tensor]], typical_segment: int) -> tuple[float, float]:
    """The rule that finds most of the true events among fewest others, in series' probabilities and labels.

    Of rules that do nearly as well, it takes one in the middle, since a few dozen events can't tell them
    apart.
    """
    lengths = sorted({max(round(share * typical_segment), 1) for share in _LENGTHS})
    rules, scores = [(float(n), margin) for n in lengths for margin in _MARGINS], []
    true = torch.cat([torch.cat([labels, labels.new_full((1,), -100)]) for _, labels in held])
    for rule in rules:
        events = np.vstack([np.vstack([events_of(x, rule), (0, 1, 0)]) for x, _ in held])
        predicted = torch.from_numpy(events[:, 2].repeat(events[:, 1] - events[:, 0]))
        found, segments = count_segments(true[None], predicted[None]).tolist()
        scores.append(2 * found / max(segments, 1))
    good = [rule for rule, score in zip(rules, scores, strict=True) if score >= max(scores) - 0.005]
    return good[len(good) // 2]
