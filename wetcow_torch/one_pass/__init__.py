"""The classifier that needs no backpropagation. Import it from ``wetcow_torch``."""
