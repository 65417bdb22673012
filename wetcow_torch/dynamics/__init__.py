"""The equation: its parameters, its vector field and the wirings that couple modes."""
