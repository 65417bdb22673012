# The defaults for the single-layer network where each step has a label. Other configs and flags override these.
threads: 1
data:
  val_fraction: 0.15
model:
  network: recurrent
  parameter_budget: 8000
  # From the tuning in benchmarks/steps.py.
  learning_rate: {wetcow: 0.01, kuramoto: 0.03, lif: 0.01, gru: 0.03, lstm: 0.03}
  layer_options:
    wetcow: {time_scale: 16}
    kuramoto: {time_scale: 48}
    lif: {time_scale: 1}
    gru: {time_scale: 16}
    lstm: {time_scale: 6}
