# One GPU. Add it after a task's config. It has never been run on a GPU.
trainer:
  accelerator: gpu
  devices: 1
