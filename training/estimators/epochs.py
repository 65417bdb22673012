"""MNE's `Epochs` and `Raw`, which are known by what they have, so that MNE is never imported."""

import warnings
from typing import Any

import numpy as np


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
    values = X.get_data()
    return values.reshape(-1, *values.shape[-2:])[:, [X.ch_names.index(name) for name in channels]]
