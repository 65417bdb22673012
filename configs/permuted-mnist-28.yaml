# MNIST at full size, one pixel a step in a fixed random order: 784 steps.
data:
  source: mnist
  order: permuted
  batch_size: 64
model:
  parameter_budget: 39000
  learning_rate: {wetcow: 0.002, kuramoto: 0.002, lif: 0.002, gru: 0.002, lstm: 0.002}
  readout: {wetcow: final, kuramoto: final, lif: final, gru: final, lstm: final}
trainer:
  max_epochs: 15
