"""Networks with noise or delays: fixed steps of Heun's method, compiled forward and backward."""
