"""Fitting a network of modes to recordings: the readers, the model, the fit and its scores."""
