# The defaults where each step has a label. Other configs and flags override these.
# Unless they are given, the frame, the crop, the batch size and the number of steps follow the data.
threads: 1
data:
  val_fraction: 0.15
model:
  network: encoder
  parameter_budget: null
  # From the tuning in benchmarks/steps.py.
  learning_rate: {wetcow: 0.01, kuramoto: 0.03, lif: 0.03, gru: 0.03, lstm: 0.03}
  layer_options:
    wetcow: {time_scale: 16}
    kuramoto: {time_scale: 48}
    lif: {time_scale: 0.25}
    gru: {time_scale: 16}
    lstm: {time_scale: 2}
  label_smoothing: 0.05
  augment: {jitter: 0.15}
