# MNIST averaged down to 7x7, through three lattices.
data:
  source: mnist
  order: image
  size: 7
  batch_size: 128
model:
  network: lattice
  parameter_budget: 35000
  learning_rate: 0.003
  label_smoothing: 0.05
trainer:
  max_epochs: 3
