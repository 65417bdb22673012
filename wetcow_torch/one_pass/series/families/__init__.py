"""Families of features, a file each. `family.py` has what they share."""
