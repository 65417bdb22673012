# The defaults for the single-layer network where each step has a label. Other configs and flags override these.
threads: 1
data:
  val_fraction: 0.15
model:
  network: recurrent
  parameter_budget: 8000
  learning_rate: 0.01
