"""The estimator for a physical system, from its input to its output."""

import datetime
import math
import numbers
import warnings
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import check_scalar
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from wetcow_torch._files import pieces
from wetcow_torch.systems.modes import KINDS, TERM_KINDS

from ..data.examples import Series
from ..networks import Design, new_network
from ..networks.series import filled
from ..tasks import StepRegression
from . import frames, step_labels
from .arrays import Given, as_series
from .base import count_of
from .durations import as_seconds
from .live import ForSteps

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_SAMPLES, _SHORTEST_RECORD = 50, 10
_POOR = 0.5  # of the outputs' variance, left unexplained on the held-out ends


def _several(records: Any) -> bool:
    listed = isinstance(records, list | tuple)
    return (len(records) > 0 and np.ndim(records[0]) > 0) if listed else np.ndim(records) == 3


def _listed(records: Any, name: str) -> list[Any]:
    found = list(records) if _several(records) else [records]
    if any(np.ndim(each) == 0 or np.iscomplexobj(each) for each in found):
        raise ValueError(
            f"{name} must be real numbers of (steps,) or (steps, channels), or a list of such records. "
            "Give a complex signal's two parts as channels."
        )
    return [each.detach().cpu().numpy() if isinstance(each, torch.Tensor) else each for each in found]


class WetcowSystem(RegressorMixin, ForSteps):
    """A small model of a machine, a circuit or an amplifier, which runs free from the input alone.

    It is one `WetcowCell` with mixing terms and a linear head, fitted by Levenberg–Marquardt. The last fifth
    of each record chooses the sizes and the kind of term, and is then fitted too.

    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from wetcow_training.estimators import WetcowSystem
    >>> u = np.random.default_rng(0).normal(size=1000)
    >>> y = lfilter([0, 1], [1, -1.6, 0.9], u)
    >>> system = WetcowSystem(modes=1, kind="linear", verbose=False).fit(u, y, dt=0.001)
    >>> system.frequencies_.round().tolist(), system.predict(u).shape
    ([91.0], (1000,))

    Args:
        random_state: The seed.
        modes: How many. Each is one resonance, or two slow lags.
        terms: How many nonlinear terms act on them.
        kind: The terms: products of two (`"pair"`) or of three (`"triple"`), or a saturating `"squash"`.
            `"linear"` has none, and `"papers"` is the papers' own equation, with coupling and no terms.
        penalty: How strongly the terms are held back. 1 is usual, and 0.03 is slight.
        max_seconds: The time budget. A fit that it cuts short says so, and may differ from run to run.
        verbose: Whether `fit` shows its progress. By default it does in a terminal.

    Attributes:
        frequencies_: Of the resonances at small amplitude, undamped, in cycles per unit of `dt`. A mode that
            only fades has 0.
        damping_ratios_: Theirs. 1 is critical damping.
        modes_, terms_, kind_, n_parameters_: What was chosen.
        validation_score_: R² of a free run on the held-out ends.
        network_: The `nn.Module`, from `(batch, steps, inputs)` to `(batch, steps, outputs)` in their own
            units. Its weights are frozen, and it passes gradients to its input.
    """

    __metadata_request__fit = __metadata_request__predict = __metadata_request__score = {"u": UNUSED}  # type: ignore[misc]  # noqa: RUF012
    channels_first, frame_ = False, 1

    def __init__(
        self,
        random_state: int | np.random.RandomState | None = None,
        *,
        modes: int | None = None,
        terms: int | None = None,
        kind: str | None = None,
        penalty: float | None = None,
        max_seconds: float = 240.0,
        verbose: bool | None = None,
    ) -> None:
        self.random_state, self.modes, self.terms, self.kind = random_state, modes, terms, kind
        self.penalty, self.max_seconds, self.verbose = penalty, max_seconds, verbose  # type: ignore[assignment]

    def _check_options(self) -> None:
        if self.modes is not None:
            count_of("modes", self.modes)
        if self.terms:
            count_of("terms", self.terms)
        if self.kind not in (None, *KINDS):
            raise ValueError(f"kind is {self.kind!r}; expected one of {', '.join(KINDS)}, or None.")
        if self.kind and self.terms is not None and bool(self.terms) != (self.kind in TERM_KINDS):
            raise ValueError(f"kind is {self.kind!r}, which can't have {self.terms} terms. Leave terms out.")
        for name, value in ("penalty", self.penalty or 0), ("max_seconds", self.max_seconds):
            if math.isnan(check_scalar(value, name, numbers.Real, min_val=0)):
                raise ValueError(f"{name} is NaN; expected 0 or more.")

    def fit(self, u: ArrayLike, y: ArrayLike, dt: float | datetime.timedelta | None = None) -> Self:
        """Fit to one record, `(steps,)` or `(steps, channels)`, or to a list of them.

        Args:
            u: The input. A missing value is taken to be the one before it.
            y: The output. Steps with NaN are not scored.
            dt: The time between samples, which is the unit of `frequencies_` alone.
        """
        from wetcow_torch.systems.records import Records  # imports numba
        from wetcow_torch.systems.search import Choices, Search

        self._check_options()
        step = as_seconds(1.0 if dt is None else dt)
        if np.ndim(step) or not isinstance(np.asarray(step).item(), numbers.Real) or not 0 < step < math.inf:
            raise ValueError(
                f"dt is {dt!r:.40}; expected one positive number. Resample uneven records first."
            )
        given = as_series(_listed(u, "u"), None, False, None, None, padded=False)
        rows = step_labels.rows_of(outputs := _listed(y, "y"), several=True)
        records = Records(_inputs(given.series, rows), [_outputs(each) for each in rows])
        _check_varied(records)
        choices = Choices(self.modes, self.terms, self.kind, self.penalty)
        hidden = None if self.verbose is None else not self.verbose
        with torch.no_grad(), tqdm(desc="Identifying", unit=" models", disable=hidden) as bar:

            def report(found: Any) -> None:
                model, bar.n = found.model, bar.n + 1
                bar.set_postfix_str(
                    f"{model.modes} modes, {model.terms} terms, {model.kind}: error {found.held**0.5:.2%}"
                )

            search = Search(records, choices, self._seed(), self.max_seconds, report)
            found = search.run()
            start, (frequencies, ratios) = search.start_for(found), search.resonances(found)
            shared = sum(records.errors(found.model, start[None], search.settling)) / 2
        _warn_of_doubts(found, shared, search.cut_short)
        names = list(frames.names_of(outputs[0])) or [f"y{i + 1}" for i in range(records.y_scales.shape[1])]
        self.network_ = _network(found.model, start, records, given.series, names)
        self._task, self._flat, self._step = (
            StepRegression(len(names)).float().eval(),
            rows[0].ndim == 1,
            float(step),
        )
        self.frequencies_, self.damping_ratios_ = frequencies / self._step, ratios
        self.modes_, self.terms_, self.kind_ = found.model.modes, found.model.terms, found.model.kind
        self.n_parameters_, self.validation_score_ = (
            sum(int(x.count_nonzero()) for x in found.model.free()),
            1 - found.held,
        )
        rate = None if dt is None else 1 / self._step
        self._remember(given.series, given.layout._replace(steps=None, step_names=(), rate=rate))
        return self

    def _new_series(self, X: Any, dt: Any, padded: bool = True) -> Given:
        if dt is not None:
            raise ValueError("A system runs at the rate that it was fitted at. Leave dt out.")
        given = super()._new_series(_listed(X, "u"), None, padded=False)
        self.network_.warn_if_far(given.series.values)
        return given

    def predict(self, u: ArrayLike) -> Any:
        """A free run, shaped as `y` was. It starts as the training records did."""
        found = self._answers(self._steps_of(u, None))
        return found[0] if not _several(u) else found if isinstance(u, list | tuple) else np.stack(found)

    def familiarity(self, u: Any) -> Any:  # type: ignore[override]
        """For each step, a p-value of how like the training input it is."""
        return super().familiarity(u) if _several(u) else super().familiarity([u])[0]

    def score(self, u: ArrayLike, y: ArrayLike) -> float:  # type: ignore[override]
        """R² of a free run. Of several outputs, it is their mean."""
        true = _outputs(np.ma.concatenate(step_labels.rows_of(_listed(y, "y"), several=True)))
        found = np.concatenate(self.predict(_listed(u, "u")))
        if found.size != true.size:
            raise ValueError(
                f"y has shape {true.shape}, but the free run has {found.shape}. Give y for each step."
            )
        pairs = zip(true.T, found.reshape(true.shape).T, strict=True)
        return float(np.mean([r2_score(a[a == a], b[a == a]) for a, b in pairs]))

    def plot(self, u: ArrayLike, y: ArrayLike, input: int = 0, output: int = 0) -> "Figure":
        """The measured and simulated output, the error's spectrum, and the response at two amplitudes.

        It shows the first record, and one `input` and `output`, counted from 0.
        """
        from ..system_picture import system_figure

        check_is_fitted(self, "network_")
        values = self._steps_of(_listed(u, "u")[:1], None).series.inputs
        true = _outputs(step_labels.rows_of(_listed(y, "y"), several=True)[0])
        if len(true) != len(values):
            raise ValueError(f"y has {len(true):,} steps, but u has {len(values):,}. Give one for each.")
        resonances = self.frequencies_, self.damping_ratios_
        return system_figure(self.network_, values, true[:, output], self._step, input, output, *resonances)


def _inputs(part: Series, outputs: list[np.ndarray]) -> list[np.ndarray]:
    """Each record, with its gaps filled."""
    lengths = part.lengths.tolist()
    if lengths != (others := [len(each) for each in outputs]):
        raise ValueError(
            f"u has records of {lengths!s:.80} steps, but y has {others!s:.80}. Give an output for each "
            "input, with time on the first axis."
        )
    if min(lengths) < _SHORTEST_RECORD:
        raise ValueError(
            f"u has a record of {min(lengths)} steps; expected {_SHORTEST_RECORD} or more. A list holds "
            "records, so give a single one as an array of (steps, channels)."
        )
    records, missing = [], 0
    for start, length in zip(part.starts.tolist(), lengths, strict=True):
        values = part.values[start : start + length]
        missing += (gaps := sum(int(np.isnan(x).sum()) for x in pieces(values.numpy())))
        records.append((filled(values[None], None)[0] if gaps else values).numpy())
    if missing:
        warnings.warn(
            f"u lacks {missing:,} values, and each is taken to be the one before. If a gap is long, cut the "
            "record there and give the parts in a list.",
            stacklevel=3,
        )
    return records


def _outputs(row: np.ndarray) -> np.ndarray:
    plain = type(row) in (np.ndarray, np.memmap) and row.dtype.kind == "f"
    plain = plain and all((np.abs(x) < 1e30).all() for x in pieces(row.reshape(len(row), -1)))
    return (row if plain else step_labels.amounts(row)).reshape(len(row), -1)


def _check_varied(records: Any) -> None:
    known = sum(sum((x == x).sum(0) for x in pieces(each)) for each in records.y)
    if np.min(known) < _FEWEST_SAMPLES:
        raise ValueError(
            f"y has {np.min(known)} samples; expected {_FEWEST_SAMPLES} or more. Record for longer."
        )
    still, dead = ((each[2] == each[3]).numpy() for each in (records.u_scales, records.y_scales))
    if still.all():
        raise ValueError(
            "u is constant, so it shows nothing of the system. Drive it with noise, steps or a sweep."
        )
    if dead.any():
        raise ValueError(f"Output {dead.argmax() + 1} of y is constant. Check its sensor, or leave it out.")
    if still.any():
        warnings.warn(f"Input {still.argmax() + 1} of u is constant, so its effect is unknown.", stacklevel=3)


def _warn_of_doubts(found: Any, shared: float, cut_short: bool) -> None:
    """`shared` is the error if every record begins in the same state."""
    doubts = [
        "The time budget ended the search. Raise max_seconds for a model that may be better."
    ] * cut_short
    if found.held > _POOR:
        doubts.append(
            f"A free run explains only {max(1 - found.held, 0):.0%} of the held-out output. Look for a "
            "missing input, a long delay or much noise."
        )
    if shared > 4 * max(found.seen, found.held) + 1e-4:
        doubts.append(
            "The records begin in different states, and predict begins in their mean. Its first steps will "
            "be off, unless a new record begins with a stretch of settling."
        )
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)


def _network(model: Any, start: torch.Tensor, records: Any, part: Series, names: list[str]) -> Any:
    design = Design(
        part.channels, len(names), class_names=names, network="system", per_step=True, causal=True
    )
    options = {"terms": model.terms, "kind": model.kind}
    network: Any = new_network(design._replace(hidden_size=2 * model.modes, layer_options=options))[0].float()
    network.standardise_on(part)
    body = network.members[0]
    body.modes, body.start = model, start.clone()
    body.mean, body.std = records.y_scales[:2].float()
    if (body.mean.abs() > 1e4 * body.std).any():
        body.mean = records.y_scales[0].clone()
    network.seen = records.u_scales[2:].float()
    network.mean.copy_(records.u_scales[0]), network.std.copy_(records.u_scales[1])
    return network.eval().requires_grad_(False)
