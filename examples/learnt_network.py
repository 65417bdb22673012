"""Train a layer to ring after a pulse, then take out the network it has learnt and simulate that."""

import matplotlib.pyplot as plt
import torch
from torch import nn

from wetcow_torch import WetcowLayer, as_complex, plot, simulate

STEPS, DT, OMEGA = 100, 0.1, 3.0

torch.manual_seed(0)
t = DT * torch.arange(STEPS)
pulse = torch.zeros(STEPS, 1)
pulse[0] = 1
target = torch.exp(-t / 10) * torch.cos(OMEGA * t)

# With no bias, zero input leaves the layer to follow `cell.mode` and `cell.adjacency` alone.
# Substeps bring its fixed-step solver close to the equation that `simulate` solves.
layer = WetcowLayer(1, 16, bias=False, dt=DT, substeps=8)
head = nn.Linear(16, 1, bias=False)
optimiser = torch.optim.Adam([*layer.parameters(), *head.parameters()], lr=0.02)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 150)
for step in range(schedule.T_max):
    output, _ = layer(pulse)
    seen = (
        10 + step
    )  # On the whole target at once, a mode that starts at a wrong frequency only learns to fade.
    loss = nn.functional.mse_loss(head(output)[:seen, 0], target[:seen])
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    schedule.step()
print(f"training error: {loss.item():.5f}, against {target.square().mean():.5f} for silence")

with torch.no_grad():
    cell = layer.cells[0]
    states = as_complex(layer(pulse)[0])
    # Start just after the pulse, and run for four times as long as in training.
    times = DT * torch.arange(4 * STEPS)
    z = simulate(cell.mode, states[0], times, cell.adjacency, rtol=1e-5, atol=1e-7)
    readout = head(torch.cat([z.real, z.imag], -1))[:, 0]
gap = (z[:STEPS] - states).norm() / states.norm()
print(f"the simulation differs from the layer's own states by {gap:.1%}")

figure, axes = plt.subplots(2, 3, figsize=(13, 7), layout="constrained")
plot.adjacency(cell.adjacency, axes[0, 0]).set_title("learnt weights")
plot.adjacency(cell.adjacency, axes[1, 0], part="phase").set_title("learnt phase delays")
plot.amplitude_raster(z, times, axes[0, 1])
plot.phase_raster(z, times, axes[1, 1])
axes[0, 2].plot(t, target, "k.", markersize=3)
plot.traces(readout, times, axes[0, 2], part="real").set(ylabel="read-out", title="simulated, and the target")
plot.spectrum(readout, times, axes[1, 2]).axvline(OMEGA, color="k", linestyle=":")
figure.savefig("learnt_network.png", dpi=120)
print("Wrote learnt_network.png")
