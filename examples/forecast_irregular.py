"""Forecast the next sample of a signal that is measured at irregular times.

A sample lasts until the next one, so the state after it is the state at the time to be forecast.
"""

import math

import matplotlib.pyplot as plt
import torch
from torch import Tensor, nn

from wetcow_torch import WetcowLayer

USUAL_DT = 0.1  # seconds


def recordings(count: int, samples: int = 50) -> tuple[Tensor, Tensor]:
    """The times and values of two tones, each (samples, count). Gaps run from 0.02 to 0.18 s."""
    times = (USUAL_DT * (0.2 + 1.6 * torch.rand(samples, count))).cumsum(0)
    tones = torch.sin(2 * math.pi * (times[..., None] * torch.tensor([0.5, 1.2]) + torch.rand(count, 2)))
    return times, tones.sum(-1) + 0.02 * torch.randn(samples, count)


class Forecaster(nn.Module):
    def __init__(self, timed: bool) -> None:
        super().__init__()
        self.timed = timed
        self.layer, self.head = WetcowLayer(1, 48, dt=USUAL_DT), nn.Linear(48, 1)

    def forward(self, times: Tensor, values: Tensor) -> Tensor:
        """A forecast of `values[1:]`, each from the samples before it."""
        output, _ = self.layer(values[:-1, :, None], dt=times.diff(dim=0) if self.timed else None)
        return values[:-1] + self.head(output)[..., 0]


torch.manual_seed(0)
times, values = recordings(200)
forecasts = {"the last value": values[:-1]}
for name, timed in (("without dt", False), ("with dt", True)):
    model = Forecaster(timed)
    optimizer = torch.optim.Adam(model.parameters(), 0.01)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, 200)
    for _ in range(200):
        batch = recordings(16)
        optimizer.zero_grad()
        nn.functional.mse_loss(model(*batch), batch[1][1:]).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()
        schedule.step()
    forecasts[name] = model(times, values).detach()

errors = {name: (each - values[1:]).square().mean().sqrt().item() for name, each in forecasts.items()}
for name, error in errors.items():
    print(f"{name}: RMS error {error:.3f}")

figure, axes = plt.subplots(figsize=(8, 3), layout="constrained")
axes.plot(times[:, 0], values[:, 0], ".-", color="0.4", label="measured")
axes.plot(times[1:, 0], forecasts["with dt"][:, 0], "o", fillstyle="none", label="forecast with dt")
axes.set(xlabel="time (s)", ylabel="signal")
figure.legend(loc="outside upper center", ncols=2)
figure.savefig("forecast_irregular.png", dpi=120)
