"""The fused CUDA path. Importing ``scan`` imports Triton."""

# Up to this many units, one program takes them all and the whole sequence is one launch.
WHOLE_SEQUENCE_UNITS = 128
