"""The one-pass models that version 0.2 stored: pooled chains alone. They answer, but are no longer fitted."""

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.batch import Batch
from wetcow_torch.one_pass.series.families.chains import pooled_features
from wetcow_torch.one_pass.series.fitted import Fitted


class ModeBank(Fitted):
    stored = "channels", "constants", "amplitudes"

    def forward(self, batch: Batch) -> Tensor:
        samples = torch.cat([batch.values, batch.changes().values], 1)
        return pooled_features(samples, batch, *(self.get_buffer(name).cpu() for name in self.stored))


class KernelRidge(Fitted):
    stored = "mean", "scale", "centres", "weight", "bias", "penalty"
    mean: Tensor
    scale: Tensor
    centres: Tensor
    weight: Tensor
    bias: Tensor

    def forward(self, features: Tensor) -> Tensor:
        features = ((features.to(self.mean) - self.mean) * self.scale).clamp_(-8, 8)
        own, others = (torch.linalg.vector_norm(x, dim=1).double().square() for x in (features, self.centres))
        distances = own[:, None] + others - 2 * (features @ self.centres.T).double()
        return (torch.exp(-distances / (8 * len(self.mean))) @ self.weight.double() + self.bias).to(self.mean)
