# Fashion-MNIST averaged down to 7x7, with no backpropagation: wetcow one-pass --config one-pass-fashion-mnist-7
data:
  source: fashion-mnist
  size: 7
model:
  align: false
  ridge: 0.003
