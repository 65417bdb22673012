"""One step of the stochastic Heun method as an expression graph, and the same step in reverse.

Nodes send one another their predicted states. These are within O(h²) of the corrected ones, so a single
coupling sum serves both the end of one step and the start of the next, and the method stays of order 2.
A pass through the rule therefore corrects the state at one time and predicts it at the next.

Operands have two planes, x and y, except ``constants``: ``(γ, ω, α, p, q, m, n, σ·sqrt(h))``, and ``h``:
the step that ends here, which is 0 at the start, and the step that begins here.
"""

from wetcow_torch.dynamics.field import mode_field
from wetcow_torch.solvers.program import Program, Symbol, load, pull_back
from wetcow_torch.solvers.rules import TINY

Planes = list[Symbol]
CONSTANTS = 8


def _sum(first: Planes, second: Planes) -> Planes:
    return [a + b for a, b in zip(first, second, strict=True)]


def _slope(z: Planes, drive: Planes, constants: Planes) -> Planes:
    x, y = z
    return _sum(list(mode_field(x, y, Symbol("sqrt", x * x + y * y + TINY), *constants[:-1])), drive)


def _correct(halfway: Planes, predicted: Planes, drive: Planes, constants: Planes) -> Planes:
    half = 0.5 * load("h", 2)[0]
    return _sum(halfway, [half * slope for slope in _slope(predicted, drive, constants)])


def _predict(z: Planes, drive: Planes, constants: Planes) -> tuple[Planes, Planes]:
    """The next state with half of the slope at ``z``, and with all of it. Both have all of the noise."""
    h, slopes = load("h", 2)[1], _slope(z, drive, constants)
    kicked = _sum(z, [constants[-1] * draw for draw in load("noise", 2)])
    return _sum(kicked, [0.5 * h * slope for slope in slopes]), _sum(kicked, [h * slope for slope in slopes])


def forward() -> Program:
    """``signal`` is the predicted state, ``received`` its coupling sum, and ``sent`` the next prediction."""
    constants, drive = load("constants", CONSTANTS), _sum(load("received", 2), load("forcing", 2))
    z = _correct(load("halfway", 2), load("signal", 2), drive, constants)
    halfway, sent = _predict(z, drive, constants)
    return {"z": z, "halfway": halfway, "sent": sent}


def backward() -> Program:
    """Nodes send their drive's gradient, and receive the coupling's share of their prediction's gradient."""
    constants, z, predicted = load("constants", CONSTANTS), load("z", 2), load("predicted", 2)
    drive, halfway = load("drive", 2), load("halfway", 2)  # these enter linearly, so they are never read
    next_halfway, next_predicted = _predict(z, drive, constants)
    later = load("d_halfway", 2) + _sum(load("d_predicted", 2), load("received", 2))
    d_z, d_drive, d_constants = pull_back(next_halfway + next_predicted, later, z, drive, constants)
    d_halfway, d_predicted, more_drive, more_constants = pull_back(
        _correct(halfway, predicted, drive, constants),
        _sum(d_z, load("d_z", 2)),
        *(halfway, predicted, drive, constants),
    )
    return {
        "d_halfway": d_halfway,
        "d_predicted": d_predicted,
        "sent": _sum(d_drive, more_drive),
        "d_constants": _sum(d_constants, more_constants),
    }
