# MNIST through three lattices.
data:
  source: mnist
  order: image
  batch_size: 128
model:
  network: lattice
  parameter_budget: 115000
  stride: 2
  learning_rate: 0.003
  label_smoothing: 0.05
  augment: {degrees: 10, shift: 0.08, zoom: 0.1}
trainer:
  max_epochs: 8
