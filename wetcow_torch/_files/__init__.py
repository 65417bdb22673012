"""Readers for users' files. Each fault is a one-line ValueError that names the file, place and cause."""
