"""Recover each node's excitation γ and the adjacency from a noisy trajectory, by gradient descent.

Errors in a spike's timing grow along a run and trap the optimiser. So the recording is cut into short
pieces, and all of them are simulated as one batch, each from its observed start.
"""

import matplotlib.pyplot as plt
import torch

from wetcow_torch import Mode, plot, simulate

NODES, PIECES, SAMPLES, STEP, NOISE = 4, 100, 4, 0.1, 0.002


def standard_mode(gamma: torch.Tensor) -> Mode:
    omega = torch.linspace(0.8, 1.7, NODES, dtype=torch.float64)
    return Mode.standard(gamma, omega)


torch.manual_seed(0)
true_gamma = torch.tensor([0.6, 1.2, 0.9, 1.5], dtype=torch.float64)
true_adjacency = torch.tensor(  # Row i receives from column j, with weight |r| and phase delay arg r.
    [[0, 0.2, 0, 0], [0, 0, 0.15j, 0], [0.1, 0, 0, -0.1], [0.1 - 0.1j, 0, 0, 0]], dtype=torch.complex128
)
t = STEP * torch.arange(PIECES * SAMPLES, dtype=torch.float64)
start = 0.3 * torch.randn(NODES, dtype=torch.complex128)
observed = simulate(standard_mode(true_gamma), start, t, true_adjacency)
observed += NOISE * torch.randn_like(observed)
pieces = observed.reshape(PIECES, SAMPLES, NODES).transpose(0, 1)

gamma = torch.ones(NODES, dtype=torch.float64, requires_grad=True)
parts = torch.zeros(NODES, NODES, 2, dtype=torch.float64, requires_grad=True)
optimiser = torch.optim.LBFGS([gamma, parts], max_iter=80, line_search_fn="strong_wolfe")


def misfit() -> torch.Tensor:
    optimiser.zero_grad()
    z = simulate(standard_mode(gamma), pieces[0], t[:SAMPLES], torch.view_as_complex(parts), solver="rk4")
    loss = torch.view_as_real(z - pieces).square().sum()
    loss.backward()
    return loss


optimiser.step(misfit)
gamma, adjacency = gamma.detach(), torch.view_as_complex(parts.detach())
print("true γ:  ", true_gamma.numpy())
print("fitted γ:", gamma.numpy().round(3))
print(f"largest error in the adjacency: {(adjacency - true_adjacency).abs().max():.4f}")

figure, axes = plt.subplot_mosaic("ab;cc", figsize=(8, 6), layout="constrained")
plot.adjacency(true_adjacency, axes["a"]).set_title("true")
plot.adjacency(adjacency, axes["b"]).set_title("fitted")
axes["c"].plot(t[::2], observed[::2].abs(), "k.", markersize=2)
replay = simulate(standard_mode(gamma), observed[0], t, adjacency)
plot.traces(replay, t, axes["c"]).set_title("one run of the fitted network (lines) and the recording (dots)")
figure.savefig("fit_network.png", dpi=120)
print("Wrote fit_network.png")
