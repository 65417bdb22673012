# scikit-learn's 8x8 handwritten digits, one row a step. The default: it needs no download.
threads: 1  # More gain nothing at this size, and stall each other when a core is busy.
data:
  source: digits
  order: rows
  batch_size: 64
  val_fraction: 0.15
model:
  parameter_budget: 10000
  label_smoothing: 0.1
  learning_rate: 0.03
  layer_options: {wetcow: {mixing: true}}
  readout: {wetcow: mean, kuramoto: mean, lif: final, gru: final, lstm: final}
trainer:
  max_epochs: 12
