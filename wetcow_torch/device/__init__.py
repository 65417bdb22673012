"""A model as a plain program for one sample, which is printed as C or run by an interpreter. Private."""
