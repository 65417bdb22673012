"""Times that are not in order: rows that were shuffled, or a clock that restarts, wraps or steps back."""

import numpy as np

_RUN = 10  # Rows that rise for so long between falls were not shuffled.
_SLIP = 8  # A clock that is corrected goes back by no more steps than this.
_PERIODS = (2**8, 2**10, 2**12, 2**15, 2**16, 2**24, 2**31, 2**32, 1000, 10_000, 86_400, 86_400_000)

RESTARTS, WRAPS, STEPS_BACK = "the time restarts", "the time wraps around", "the times step back"


def setback(times: np.ndarray) -> tuple[str, int]:
    """How times that mostly rise go back, and the step from 1 at which they do. Others give no text."""
    gaps = np.diff(times)
    falls = np.flatnonzero(gaps < 0)
    if not 0 < _RUN * len(falls) <= len(gaps) or not (gaps > 0).any():
        return "", 0
    usual, worst = np.median(gaps[gaps > 0]), int(gaps.argmin())
    if -gaps[worst] <= _SLIP * usual:
        return STEPS_BACK, int(falls[0]) + 2
    wraps = times.min() >= 0 and any(times.max() < x and x + gaps[worst] <= 3 * usual for x in _PERIODS)
    # Parts of one recording, joined in the wrong order, leave no hole and no overlap when they are sorted.
    ordered = np.diff(np.sort(times))
    seamless = usual / 2 < ordered.min() and ordered.max() <= _SLIP * usual
    return WRAPS if wraps and not seamless else RESTARTS, worst + 2
