# Fashion-MNIST with no backpropagation: wetcow one-pass --config one-pass-fashion-mnist
data:
  source: fashion-mnist
model:
  align: false
  ridge: 0.003
  wave_numbers: [0.7, 1.2, 1.8, 2.6]
  directions: 6
