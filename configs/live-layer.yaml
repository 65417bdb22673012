# One causal layer of 2,000 parameters, as spiking networks are compared on ECG. Give it a --data.source with a
# label for each step.
model:
  network: recurrent
  causal: true
  parameter_budget: 2000
