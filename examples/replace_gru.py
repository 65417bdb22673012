"""Replace the `nn.GRU` in an existing model by changing one name, and train both on the same digits."""

import torch
from sklearn.datasets import load_digits
from torch import Tensor, nn

from wetcow_torch import WetcowLayer


class Reader(nn.Module):
    def __init__(self, recurrent: type[nn.Module], hidden_size: int) -> None:
        super().__init__()
        self.rnn = recurrent(8, hidden_size, batch_first=True)
        self.head = nn.Linear(hidden_size, 10)

    def forward(self, rows: Tensor) -> Tensor:
        _, h_n = self.rnn(rows)
        return self.head(h_n[-1])


digits = load_digits()
x, y = (torch.tensor(digits.images).float() - 5) / 6, torch.tensor(digits.target)
torch.manual_seed(0)
train, test = torch.randperm(len(y)).split([1400, 397])

accuracies = {}
# At one hidden_size a WetcowLayer has far fewer weights than a GRU, so it can be twice as wide.
for recurrent, hidden_size in ((nn.GRU, 32), (WetcowLayer, 64)):
    model = Reader(recurrent, hidden_size)
    optimizer = torch.optim.Adam(model.parameters(), 0.01)
    for _ in range(8):
        for rows in train[torch.randperm(len(train))].split(64):
            optimizer.zero_grad()
            nn.functional.cross_entropy(model(x[rows]), y[rows]).backward()
            nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            optimizer.step()
    accuracies[recurrent.__name__] = accuracy = (model(x[test]).argmax(1) == y[test]).float().mean().item()
    parameters = sum(parameter.numel() for parameter in model.parameters())
    print(f"{recurrent.__name__}: {parameters:,} parameters, test accuracy {accuracy:.3f}")
