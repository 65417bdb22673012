# Fashion-MNIST, one row a step: 28 steps of 28 features.
data:
  source: fashion-mnist
  order: rows
  batch_size: 128
model:
  parameter_budget: 50000
  learning_rate: {wetcow: 0.003, kuramoto: 0.005, lif: 0.005, gru: 0.005, lstm: 0.005}
trainer:
  max_epochs: 10
