"""Use `WetcowLayer` in your own LightningModule: estimate the frequency of a noisy tone."""

import torch
from lightning.pytorch import LightningModule, Trainer, seed_everything
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from wetcow_torch import WetcowLayer, as_complex


class FrequencyMeter(LightningModule):
    def __init__(self, modes: int = 16) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.layer, self.head = WetcowLayer(1, 2 * modes, batch_first=True), nn.Linear(modes, 1)

    def forward(self, signal: Tensor) -> Tensor:
        output, _ = self.layer(signal)
        return self.head(as_complex(output).abs().mean(1))[:, 0]  # The modes near the tone ring most.

    def training_step(self, batch: list[Tensor]) -> Tensor:
        return nn.functional.mse_loss(self(batch[0]), batch[1])

    def validation_step(self, batch: list[Tensor]) -> None:
        self.log("val_error", nn.functional.l1_loss(self(batch[0]), batch[1]))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), 0.01)


def tones(count: int) -> DataLoader:
    omega = 0.2 + torch.rand(count)
    signal = torch.sin(omega[:, None] * torch.arange(40) + 6.3 * torch.rand(count, 1))
    return DataLoader(TensorDataset((signal + 0.2 * torch.randn(count, 40))[..., None], omega), 32)


seed_everything(0)
trainer = Trainer(max_epochs=6, devices=1, gradient_clip_val=1.0, enable_progress_bar=False)
trainer.fit(FrequencyMeter(), tones(800), tones(128))
error = trainer.callback_metrics["val_error"].item()
print(f"mean error {error:.3f} rad a step, for tones from 0.2 to 1.2")
restored = FrequencyMeter.load_from_checkpoint(trainer.checkpoint_callback.best_model_path, weights_only=True)
