"""Connectomes and other matrices, with a reader for each format."""
