# Fashion-MNIST averaged down to 7x7, with no backpropagation: wetcow one-pass --config one-pass-fashion-mnist-7
data:
  source: fashion-mnist
model:
  align: false
  downsample: 7
  directions: 6
  ridge: 0.002
