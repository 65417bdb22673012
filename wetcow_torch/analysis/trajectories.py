"""Synchrony, frequencies and spikes of complex trajectories."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from wetcow_torch import _checks
from wetcow_torch._types import TensorLike
from wetcow_torch.dynamics.mode import as_tensor
from wetcow_torch.simulation.problem import as_times


class Spikes(NamedTuple):
    """One entry for each spike, ordered by node and then by time.

    >>> from wetcow_torch import analysis
    >>> found = analysis.spikes([0j, 2, 0, 0], t=[0, 1, 2, 3])
    >>> found.nodes.item(), found.times.item(), found.widths.item(), found.heights.item()
    (0, 1.0, 1.0, 2.0)
    """

    nodes: Tensor
    times: Tensor
    widths: Tensor
    heights: Tensor


def _complex(z: Any) -> Tensor:
    z = as_tensor("z", z, real=False)
    if not z.is_complex():
        raise TypeError(f"z must be complex, but got {z.dtype}. For a layer's output, use as_complex.")
    return z


def _trajectory(z: Any, t: Any) -> tuple[Tensor, Tensor]:
    z, t = _complex(z), as_times(t)
    if z.shape[:1] != t.shape or len(t) < 2:
        raise ValueError(
            f"z needs a row for each of 2 or more times, but z is {tuple(z.shape)} and t is {tuple(t.shape)}."
        )
    return z, t.to(z.device)


def order_parameter(z: TensorLike) -> Tensor:
    """Kuramoto's ``R = |mean(exp(iφ))|`` over the last axis: 1 in synchrony, near 0 without it.

    >>> from wetcow_torch import analysis
    >>> analysis.order_parameter([[1j, 2j], [1j, -1j]]).tolist()  # in step, then opposed
    [1.0, 0.0]
    """
    return torch.sgn(_complex(z)).mean(-1).abs()


def mean_frequency(z: TensorLike, t: TensorLike) -> Tensor:
    """Each node's mean angular frequency, with the shape of ``z[0]``. Leave out the transient first.

    A spiking mode turns very unevenly, so the mean is over whole turns. For a node that makes none, or
    that stops turning, it is over all of ``t``.

    >>> import torch
    >>> from wetcow_torch import analysis
    >>> t = torch.linspace(0, 20, 201)
    >>> round(analysis.mean_frequency(torch.exp(2j * t), t).item(), 3)
    2.0
    """
    z, t = _trajectory(z, t)
    t = (t - t[0]).double()
    phase = torch.angle(z[1:] * z[:-1].conj()).double().cumsum(0)
    phase = torch.cat([torch.zeros_like(phase[:1]), phase])
    sign, progress = phase[-1].sign(), phase * phase[-1].sign()
    turns = torch.floor(progress[-1] / math.tau)
    after = (progress >= turns * math.tau).byte().argmax(0, keepdim=True).clamp(min=1)
    low, high = progress.gather(0, after - 1)[0], progress.gather(0, after)[0]
    fraction = (turns * math.tau - low) / torch.where(turns > 0, high - low, 1)
    elapsed = torch.lerp(t[after[0] - 1], t[after[0]], fraction)
    turning = (turns > 0) & (t[-1] * turns < elapsed * (turns + 1.5))
    whole = sign * turns * math.tau / torch.where(turning, elapsed, 1)
    return torch.where(turning, whole, phase[-1] / t[-1]).to(z.real.dtype)


def spikes(z: TensorLike, t: TensorLike, *, prominence: float | None = None) -> Spikes:
    """The peaks of each node's amplitude, with their full widths at half their prominence.

    >>> import torch
    >>> from wetcow_torch import analysis
    >>> t = torch.linspace(0, 10, 101)
    >>> z = torch.exp(-((t - 3) ** 2)) + 1j * torch.exp(-((t - 7) ** 2))
    >>> analysis.spikes(z, t).times.round(decimals=2).tolist()
    [3.0, 7.0]

    Args:
        z: ``(times,)`` or ``(times, nodes)``.
        prominence: how far a peak must rise above its surroundings. The default is half the node's
            largest amplitude, which leaves out weakly nonlinear ripples.
    """
    from scipy.signal import find_peaks

    z, t = _trajectory(z, t)
    if z.dim() > 2:
        raise ValueError(
            f"z must be (times,) or (times, nodes), but got {tuple(z.shape)}. Take one batch row."
        )
    least = None if prominence is None else _checks.positive("prominence", prominence)
    times, index, found = t.detach().cpu().double().numpy(), np.arange(len(t)), []
    for node, amplitude in enumerate(z.detach().abs().reshape(len(t), -1).T.cpu().double().numpy()):
        peaks, shape = find_peaks(amplitude, prominence=least or amplitude.max() / 2, width=0)
        before, top, after = amplitude[peaks - 1], amplitude[peaks], amplitude[peaks + 1]
        # To the vertex of the parabola through those three.
        shift = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-300)
        at, start, stop = (
            np.interp(x, index, times) for x in (peaks + shift, shape["left_ips"], shape["right_ips"])
        )
        found.append((np.full(len(peaks), node), at, stop - start, top))
    return Spikes(*(torch.from_numpy(np.concatenate(column)) for column in zip(*found, strict=True)))


def correlation_by_frequency(z: TensorLike, t: TensorLike) -> tuple[Tensor, Tensor]:
    """Frequencies, and how much each adds to the correlation of ``Re z`` averaged over all pairs of nodes.

    The parts add up to the mean Pearson correlation. Nodes that never change are left out. ``z`` is
    ``(times, nodes)`` at even steps, and the cost grows with the nodes, not with the pairs.

    >>> import torch
    >>> from wetcow_torch import analysis
    >>> t = torch.arange(100) * 2 * torch.pi / 100
    >>> z = torch.exp(3j * t)[:, None] * torch.tensor([1.0, 2.0])  # two nodes in step
    >>> frequencies, parts = analysis.correlation_by_frequency(z, t)
    >>> round(frequencies[parts.argmax()].item(), 3), round(parts.sum().item(), 3)
    (3.0, 1.0)
    """
    z, t = _trajectory(z, t)
    step = float(t[-1] - t[0]) / (len(t) - 1)
    if (t.diff() - step).abs().max() > 0.01 * step:
        raise ValueError("t must be evenly spaced for a spectrum. Simulate with torch.linspace.")
    if z.dim() != 2 or (nodes := int((varies := (z.real != z.real[0]).any(0)).sum())) < 2:
        raise ValueError(
            f"z must be (times, nodes) with two or more nodes that vary, but got {tuple(z.shape)}."
        )
    signal = z.real[:, varies]
    signal = signal - signal.mean(0)
    spectra = torch.fft.rfft(signal / signal.norm(dim=0), dim=0, norm="ortho")
    pairs = spectra.sum(1).abs().square() - spectra.abs().square().sum(1)
    pairs[1 : (len(t) + 1) // 2] *= 2  # the negative frequencies
    return math.tau * torch.fft.rfftfreq(len(t), step).to(pairs), pairs / (nodes * (nodes - 1))
