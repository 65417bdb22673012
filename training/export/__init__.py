"""A causal model for other runtimes."""
