# MNIST with no backpropagation: wetcow one-pass --config one-pass-mnist
data:
  source: mnist
