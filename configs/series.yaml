# The defaults for a file of series, made for a few hundred of them. Other configs and flags override these.
threads: 1
data:
  batch_size: 16
  val_fraction: 0.15
model:
  parameter_budget: 8000
  readout: summary
  learning_rate: 0.007
  label_smoothing: 0.1
trainer:
  max_epochs: 60
