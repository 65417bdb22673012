# The defaults for the single-layer network on a file of series. Other configs and flags override these.
threads: 1
data:
  batch_size: 16
  val_fraction: 0.15
model:
  network: recurrent
  parameter_budget: 8000
  readout: summary
  learning_rate: 0.007
  label_smoothing: 0.1
trainer:
  max_epochs: 60
