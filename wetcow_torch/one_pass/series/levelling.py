"""Takes each series' baseline out, so that a drift of it can reach only the family that looks at levels."""

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.batch import Batch
from wetcow_torch.one_pass.series.fitted import Fitted

_STEADY = 0.02  # of the size. A level or a size that varies less among the training series was normalised.
_LINEAR_RANGE = 8.0  # typical sizes, past which a value is compressed


class Levelling(Fitted):
    """A channel whose size is the same in all training series is brought to it, whatever its gain."""

    stored = "size", "rescaled", "informative"
    size: Tensor  # of each channel in a typical series, which artefacts can't move. It is 0 if that is flat.
    rescaled: Tensor
    informative: Tensor  # which of the levels

    def _measured(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
        mean = batch.means(batch.values)
        centred = batch.values - batch.spread(mean)
        return centred, mean, batch.means(centred.double().square()).sqrt()

    def fit(self, batch: Batch) -> None:
        _, mean, size = self._measured(batch)
        self.size = size.where(size > 1e-6 * mean.abs(), torch.nan).nanmedian(0).values.nan_to_num()
        self.rescaled = size.quantile(0.98, 0) - size.quantile(0.02, 0) < _STEADY * self.size
        self.informative = torch.cat(
            [mean.amax(0) - mean.amin(0) > _STEADY * self.size, ~self.rescaled & (self.size > 0)]
        )

    def forward(self, batch: Batch) -> Batch:
        centred, mean, size = self._measured(batch)
        unit = torch.where(self.rescaled, size.maximum(1e-3 * self.size), self.size)
        values = centred * batch.spread(torch.where(unit > 0, 1 / (_LINEAR_RANGE * unit), 0))
        levels = torch.cat([mean, (size + 1e-3 * self.size + 1e-30).log()], 1) * self.informative
        return batch._replace(values=_LINEAR_RANGE * values.asinh(), levels=levels)
