# The defaults where each step has a label. Other configs and flags override these.
# Unless they are given, the frame, the crop, the batch size and the number of steps follow the data.
threads: 1
data:
  val_fraction: 0.15
model:
  network: encoder
  parameter_budget: null
  learning_rate: 0.01
  label_smoothing: 0.05
  augment: {jitter: 0.15}
