"""Detect a tone in a stream of noise as it arrives, by carrying the state from chunk to chunk."""

import torch
from torch import Tensor, nn

from wetcow_torch import WetcowLayer


def stream(steps: int, count: int) -> tuple[Tensor, Tensor]:
    """Noise of (steps, count, 1) in which a tone comes and goes, and whether it is on."""
    on = (torch.rand(steps, count, 1) < 0.01).cumsum(0) % 2
    tone = torch.sin(0.8 * torch.arange(steps)[:, None, None] + 6.3 * torch.rand(count, 1))
    return 1.5 * on * tone + 0.7 * torch.randn(steps, count, 1), on.float()


torch.manual_seed(0)
layer, head = WetcowLayer(1, 32), nn.Linear(32, 1)
optimizer = torch.optim.Adam([*layer.parameters(), *head.parameters()], 0.01)
for _ in range(200):
    signal, on = stream(200, 16)
    optimizer.zero_grad()
    nn.functional.binary_cross_entropy_with_logits(head(layer(signal)[0]), on).backward()
    nn.utils.clip_grad_norm_(layer.parameters(), 1.0)
    optimizer.step()

signal, on = stream(4000, 1)
state, scores = None, []
with torch.inference_mode():
    for chunk in signal.split(40):  # A call has a fixed cost, so chunks beat single samples.
        output, state = layer(chunk, state)
        scores.append(head(output))
streamed = torch.cat(scores)
accuracy = ((streamed > 0) == on).float().mean().item()
print(f"right about {accuracy:.1%} of {len(signal):,} samples")
