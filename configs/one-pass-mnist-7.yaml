# MNIST aligned at full size and then averaged down to 7x7, with no backpropagation:
# wetcow one-pass --config one-pass-mnist-7
data:
  source: mnist
model:
  downsample: 7
  directions: 6
