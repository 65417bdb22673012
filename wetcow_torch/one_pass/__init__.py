"""Two unrelated methods that need no backpropagation: one for images, and one for series."""

import sys

from wetcow_torch.one_pass.images import classifier, waves
from wetcow_torch.one_pass.series import single_bank

# Pickles from 0.1 and 0.2 look for these modules directly in this package.
_MOVED = {"classifier": classifier, "waves": waves, "bank": single_bank, "ridge": single_bank}
sys.modules.update({f"{__name__}.{name}": module for name, module in _MOVED.items()})
