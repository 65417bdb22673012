# Fashion-MNIST through three lattices.
data:
  source: fashion-mnist
  order: image
  batch_size: 128
model:
  network: lattice
  parameter_budget: 245000
  stride: 2
  learning_rate: 0.003
  label_smoothing: 0.1
  augment: {shift: 0.04, flip: 0.5}
trainer:
  max_epochs: 10
