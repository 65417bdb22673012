# Two nodes of four GPUs, under srun or torchrun. Add it after a task's config. It has never been run on GPUs.
trainer:
  accelerator: gpu
  devices: 4
  num_nodes: 2
  strategy: ddp
  sync_batchnorm: true
