"""A paper's claim beside our measurement, and what an agreement between them is worth."""

from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

Caveat = Literal["", "fitted", "assumed"]

VERDICTS = {
    "agreeing": "passes its test, and nothing was chosen to make it pass",
    "fitted": "passes with a value or a reading that was chosen for it, so it is no evidence",
    "assumed": "passes by construction, or passes without the coupling too, so it is no evidence",
    "differing": "fails its test",
}


class Finding(NamedTuple):
    """``agrees`` says only that the value passes its test. ``uncoupled`` is the control's value, if any."""

    figure: str
    quantity: str
    paper: str
    measured: str
    agrees: bool
    caveat: Caveat = ""
    uncoupled: str = ""

    @property
    def verdict(self) -> str:
        """One of ``VERDICTS``."""
        return (self.caveat or "agreeing") if self.agrees else "differing"


Findings = Iterator[Finding]


def check(
    quantity: str,
    paper: str,
    measured: Any,
    test: Callable[[Any], Any],
    show: Callable[[Any], str] = "{:.4f}".format,
    *,
    uncoupled: Any = None,
    caveat: Caveat = "",
) -> Finding:
    """Put a value and its control to the same test. The figure's number is left for ``reproduce``."""
    if uncoupled is not None and test(uncoupled):
        caveat = caveat or "assumed"
    control = "" if uncoupled is None else show(uncoupled)
    return Finding("", quantity, paper, show(measured), bool(test(measured)), caveat, control)


def near(
    quantity: str,
    paper: float,
    measured: Any,
    tolerance: float,
    *,
    uncoupled: Any = None,
    caveat: Caveat = "",
) -> Finding:
    return check(
        f"{quantity} (± {tolerance:g})",
        f"{paper:g}",
        measured,
        lambda value: abs(value - paper) <= tolerance,
        uncoupled=uncoupled,
        caveat=caveat,
    )


def listed(style: str) -> Callable[[Any], str]:
    """A ``show`` for several values."""
    return lambda values: ", ".join(format(value, style) for value in values)
