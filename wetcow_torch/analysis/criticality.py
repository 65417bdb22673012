"""Avalanches of spikes, and the power laws of their sizes and durations."""

import math

import numpy as np
import torch
from torch import Tensor

from wetcow_torch import _checks
from wetcow_torch._types import TensorLike
from wetcow_torch.dynamics.mode import as_tensor


def avalanches(times: TensorLike, bin_width: float | None = None) -> tuple[Tensor, Tensor]:
    """The sizes, in spikes, and the durations of the runs of time bins that each hold a spike.

    Bins start at the first spike. Their default width is the mean gap between spikes of the population.

    >>> from wetcow_torch import analysis
    >>> sizes, durations = analysis.avalanches([0.0, 0.5, 1.2, 7.0, 7.1], bin_width=1.0)
    >>> sizes.tolist(), durations.tolist()
    ([3, 2], [2.0, 1.0])
    """
    times = as_tensor("times", times).detach().flatten().double().sort().values
    if not times.isfinite().all():
        raise ValueError("times must be finite, but hold NaN or infinity.")
    if not len(times):
        return times.long(), times
    width = _checks.positive("bin_width", times.diff().mean().item() if bin_width is None else bin_width)
    bins = torch.floor((times - times[0]) / width)
    _, sizes = (bins.diff(prepend=bins[:1]) > 1).cumsum(0).unique_consecutive(return_counts=True)
    ends = sizes.cumsum(0)
    return sizes, (bins[ends - 1] - bins[ends - sizes] + 1) * width


def power_law_exponent(
    values: TensorLike,
    minimum: float | None = None,
    maximum: float = math.inf,
    *,
    discrete: bool | None = None,
) -> float:
    """The maximum-likelihood ``a`` in ``P(x) ∝ xᵃ``, such as −1.5, for the values within the limits.

    ``minimum`` defaults to the smallest value. ``discrete`` fits a law on the integers, and is the default
    for integer values. The fit does not test whether a power law suits the data.

    >>> import torch
    >>> from wetcow_torch import analysis
    >>> values = 1 / torch.linspace(0.001, 1, 1000)  # Their density falls as 1/x².
    >>> round(analysis.power_law_exponent(values), 1)
    -2.0
    """
    from scipy.optimize import minimize_scalar
    from scipy.special import exprel, logsumexp, zeta

    x = np.asarray(values.detach().cpu() if isinstance(values, Tensor) else values).ravel()
    discrete = x.dtype.kind in "iu" if discrete is None else discrete
    low = _checks.positive("minimum", float(x.min(initial=1 << 30)) if minimum is None else minimum)
    x = x[(x >= low) & (x <= maximum)]
    if len(np.unique(x)) < 2:
        raise ValueError(f"A fit needs two different values from {low:g} to {maximum:g}. Widen the limits.")
    mean_log, span = np.log(x.astype(float)).mean(), math.log(maximum / low)

    def log_total(a: float) -> float:
        if discrete and maximum == math.inf:
            return np.log(zeta(-a, math.ceil(low)))
        if discrete:
            return logsumexp(a * np.log(np.arange(math.ceil(low), math.floor(maximum) + 1)))
        return (a + 1) * math.log(low) + np.log(
            -1 / (a + 1) if span == math.inf else span * exprel((a + 1) * span)
        )

    bounds = -20, -1 if span == math.inf else 20
    return float(
        minimize_scalar(lambda a: log_total(a) - a * mean_log, bounds=bounds, options={"xatol": 1e-8}).x
    )
