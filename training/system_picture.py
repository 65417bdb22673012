"""A fitted system beside its measurements."""

from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.signal import welch

_MOST_STEPS, _SHOWN, _PERIOD = 2**17, 1500, 4096
_AMPLITUDES = 0.05, 1.0  # times the record's
_DRAWS = 48


def _spectrum(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Averaged over enough pieces to be smooth."""
    size = min(max(len(values) // 8, 256), len(values), _PERIOD)
    return welch(np.nan_to_num(values - np.nanmean(values)), nperseg=size)


def _responses(network: Any, u: np.ndarray, input: int, output: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """The best linear fit to its answer to noise with the record's spectrum, where that has any power."""
    cycles = np.fft.rfftfreq(size := min(_PERIOD, len(u) // 2 * 2))
    power = np.interp(cycles, *_spectrum(u[:, input]))
    heard = (power > 1e-5 * power.max()) & (cycles > 0) & (cycles < 0.5)
    spectra = (
        heard * np.sqrt(power) * np.exp(2j * np.pi * np.random.default_rng(0).random((_DRAWS, len(power))))
    )
    noise, gains = np.fft.irfft(spectra), []
    for amplitude in _AMPLITUDES:
        driven = amplitude * u[:, input].std() / max(noise.std(), 1e-30) * noise
        inputs = np.tile(u.mean(0), (_DRAWS, 3 * size, 1))
        inputs[..., input] += np.tile(driven, 3)
        answer = network(torch.from_numpy(inputs))[:, -size:, output].double().numpy()
        gains.append(np.abs((np.fft.rfft(answer)[:, heard] / np.fft.rfft(driven)[:, heard]).mean(0)))
    return cycles[heard], gains


@torch.no_grad()
def system_figure(
    network: Any, u: torch.Tensor, y: np.ndarray, dt: float, input: int, output: int,
    frequencies: np.ndarray, ratios: np.ndarray,
) -> Figure:  # fmt: skip
    u, y = u[:_MOST_STEPS], y[:_MOST_STEPS]
    simulated = network(u[None])[0, :, output].numpy()
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    axes = figure.subplot_mosaic([["run", "run"], ["error", "gain"]])
    # Enough of the end to see the waves, however slow they are.
    cycles, power = _spectrum(y)
    shown = slice(-max(_SHOWN // 3, int(25 * power.sum() / (cycles @ power + 1e-300))), None)
    for values, style, name in (
        (y, "k", "measured"),
        (simulated, "C1--", "simulated"),
        (y - simulated, "C0", "error"),
    ):
        axes["run"].plot(dt * np.arange(len(y))[shown], values[shown], style, lw=1, label=name)
    error = np.sqrt(np.nanmean((y - simulated) ** 2))
    axes["run"].set(xlabel="time", ylabel="output", title=f"A free run, with an RMS error of {error:.3g}")
    left = _spectrum(y - simulated)[1]
    for values, colour, name in (power, "k", "measured"), (left, "C0", "error"):
        axes["error"].semilogx(
            cycles[1:] / dt, 10 * np.log10(dt * values[1:] + 1e-300), colour, lw=0.8, label=name
        )
    axes["error"].set(xlabel="frequency", ylabel="power density, dB", title="Spectrum")
    whole = np.where(np.isnan(u.numpy()), np.nanmean(u.numpy(), 0), u.numpy()).astype(float)
    cycles, gains = _responses(network, whole, input, output)
    for gain, amplitude in zip(gains, _AMPLITUDES, strict=True):
        axes["gain"].semilogx(
            cycles / dt, 20 * np.log10(gain + 1e-30), lw=1, label=f"{amplitude:.0%} of this input"
        )
    for frequency in frequencies[(ratios < 0.7) & (frequencies * dt < cycles.max(initial=0))]:
        axes["gain"].axvline(frequency, color="0.7", lw=0.6, zorder=0)
    axes["gain"].set(xlabel="frequency", ylabel="gain, dB", title="Frequency response")
    for each in axes.values():
        each.legend(loc="upper right" if each is axes["run"] else "lower left", fontsize=8)
    return figure
