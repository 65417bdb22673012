"""Two unrelated methods that need no backpropagation: one for images, and one for series."""

import sys

from wetcow_torch.one_pass.images import classifier, waves
from wetcow_torch.one_pass.series import bank, ridge

# Pickles from 0.1 and 0.2 look for these modules directly in this package.
sys.modules.update(
    {f"{__name__}.{each.__name__.rpartition('.')[2]}": each for each in (classifier, waves, bank, ridge)}
)
