"""MNE's `Epochs` and `Raw`, which are known by what they have, so that MNE is never imported."""

import warnings
from typing import Any

import numpy as np

Span = tuple[float, float, str]  # where the first and the last sample lie, and their unit


def parts_of(X: Any) -> list[Any]:
    """Empty if X is not MNE's. Cross-validation makes a list with an `Epochs` for each series."""
    parts = X if isinstance(X, list | tuple) else [X]
    return list(parts) if all(hasattr(x, "get_data") and hasattr(x, "ch_names") for x in parts) else []


def rate_of(X: Any, trained: float | None) -> float | None:
    rates = [float(part.info["sfreq"]) for part in parts_of(X)]
    for rate in rates:
        if not np.isclose(rate, wanted := trained or rates[0], rtol=1e-4):
            raise ValueError(
                f"X is sampled at {rate:g} Hz, but the {'training' if trained else 'first'} series at "
                f"{wanted:g} Hz. Give X.load_data().resample({wanted:g})."
            )
    return rates[0] if rates else None


def _span(X: Any) -> Span | None:
    """A `Raw` has none: its time does not count from an event."""
    if hasattr(X, "freqs") and not hasattr(X, "times"):
        return float(X.freqs[0]), float(X.freqs[-1]), "Hz"
    return (float(X.tmin), float(X.tmax), "s") if hasattr(X, "tmin") else None


def _in_words(span: Span) -> str:
    return "from {:g} to {:g} {}".format(*span)


def shared_span(X: Any) -> Span | None:
    """That of the training series, if they have one."""
    spans = sorted({span for part in parts_of(X) if (span := _span(part))})
    if len({start for start, _, _ in spans}) > 1:
        warnings.warn(
            f"Some series in X run {_in_words(spans[0])}, and others {_in_words(spans[-1])}. "
            "If the time since the event matters, cut them alike.",
            stacklevel=5,
        )
    return spans[0] if len(spans) == 1 else None


def span_of(X: Any, trained: Span | None) -> Span | None:
    """The model knows a latency only by its place in a series, so later ones must be cut alike."""
    for part in parts_of(X):
        if trained is None or (span := _span(part)) is None:
            continue
        start, end, unit = trained
        said = f"X runs {_in_words(span)}, but the training series {_in_words(trained)}."
        if "Hz" in (unit, span[2]) and span != trained:
            raise ValueError(f"{said} Make both in the same way.")
        said += f" Cut it with tmin={start:g} and tmax={end:g}."
        if abs(span[0] - start) > 0.75 / part.info["sfreq"]:  # Resampling moves the ends a little.
            raise ValueError(
                f"{said} If the time since the event does not matter, give "
                f"X.load_data().shift_time({start:g}, relative=False)."
            )
        if abs(span[1] - end) > 1.5 / part.info["sfreq"]:
            warnings.warn(f"{said} Another length can lower the score.", stacklevel=5)
    return trained


def channels_of(X: Any, trained: tuple[str, ...]) -> tuple[str, ...]:
    """A channel of triggers would give the labels away, so it is left out, as are those marked bad."""
    if trained:
        return trained
    kinds = zip(X.ch_names, X.get_channel_types(), strict=True)
    kept = tuple(name for name, kind in kinds if kind != "stim" and name not in X.info["bads"])
    if dropped := [name for name in X.ch_names if name not in kept]:
        warnings.warn(
            f"Left out the trigger and bad channels {', '.join(dropped):.200}. To keep them, give "
            "X.get_data() with channels_first=True.",
            stacklevel=5,
        )
    return kept


def series_of(X: Any, channels: tuple[str, ...]) -> np.ndarray:
    """`(series, channels, steps)`."""
    if lacking := [name for name in channels if name not in X.ch_names]:
        raise ValueError(
            f"X lacks the model's channels {', '.join(lacking):.200}. Name them alike, or add them."
        )
    if bad := [name for name in channels if name in X.info["bads"]]:
        raise ValueError(
            f"X marks {', '.join(bad):.200} as bad, which the model uses. Give "
            "X.load_data().interpolate_bads(), or fit again with the same marks."
        )
    values = X.get_data(picks="all", exclude=()) if hasattr(X, "freqs") else X.get_data()
    if values.ndim > 3 or (hasattr(X, "freqs") and hasattr(X, "times")):
        raise ValueError(
            f"Each channel of this {type(X).__name__} holds several series. Give the signals that it was "
            "computed from, or X.get_data() reshaped to (series, channels, steps), with channels_first=True."
        )
    return values.reshape(-1, *values.shape[-2:])[:, [X.ch_names.index(name) for name in channels]]
