# MNIST at full size, one pixel a step in a fixed random order: 784 steps.
data:
  source: mnist
  order: permuted
  batch_size: 64
model:
  parameter_budget: 34000
  layer_options: {num_layers: 2, dropout: 0.1}
  learning_rate: 0.004
  label_smoothing: 0.1
trainer:
  max_epochs: 15
