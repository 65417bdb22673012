"""The fused CUDA path. Importing ``scan`` imports Triton, and importing ``check`` does not."""

# Up to this many units, the coupling fits in one multiprocessor's registers and a launch runs many steps.
WHOLE_SEQUENCE_UNITS = 128
