"""The fused CPU path. Importing any module in here imports numba."""
