"""Ways to advance a network through an input sequence. Private."""
