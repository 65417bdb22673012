# The defaults for a file of series. Other configs and flags override these.
# Unless they are given, the batch size and the number of steps follow the size of the training set.
threads: 1
data:
  val_fraction: 0.15
  join_validation: 0.4
model:
  network: encoder
  parameter_budget: null
  learning_rate: 0.01
  label_smoothing: 0.1
  solved_head: true
