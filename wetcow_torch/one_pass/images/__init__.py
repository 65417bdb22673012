"""The classifier for images that needs no backpropagation. Import it from ``wetcow_torch``."""
