# MNIST averaged down to 14x14, one pixel a step in a fixed random order: 196 steps.
data:
  source: mnist
  order: permuted
  size: 14
  batch_size: 128
model:
  parameter_budget: 10000
  learning_rate: {wetcow: 0.005, kuramoto: 0.0015, lif: 0.005, gru: 0.015, lstm: 0.015}
trainer:
  max_epochs: 5
