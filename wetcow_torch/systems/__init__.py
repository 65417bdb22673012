"""Fitting a cell to a physical system's input and output, behind ``WetcowSystem``. Private."""
