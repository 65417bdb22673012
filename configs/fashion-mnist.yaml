# Fashion-MNIST, one row a step: 28 steps of 28 features.
data:
  source: fashion-mnist
  order: rows
  batch_size: 128
model:
  parameter_budget: 50000
  learning_rate: {wetcow: 0.003, kuramoto: 0.0025, lif: 0.005, gru: 0.004, lstm: 0.005}
  layer_options:  # Kuramoto and LIF validate better with one layer.
    wetcow: {num_layers: 2, dropout: 0.2}
    gru: {num_layers: 2, dropout: 0.2}
    lstm: {num_layers: 2, dropout: 0.2}
trainer:
  max_epochs: 10
