# MNIST at full size, one pixel a step in a fixed random order: 784 steps.
data:
  source: mnist
  order: permuted
  batch_size: 64
model:
  parameter_budget: 21700
  learning_rate: 0.002
trainer:
  max_epochs: 5
