"""Two processes shard modules that were built on the meta device, and compare them with whole ones."""

import os
import sys

import torch
import torch.distributed as distributed
from torch.distributed.device_mesh import init_device_mesh
from torch.distributed.fsdp import fully_shard

from wetcow_torch import KuramotoLayer, LIFLayer, WetcowConv2d, WetcowLayer, wiring

BUILDS = [
    lambda: WetcowLayer(3, 128, wiring=wiring.ring(64)),
    lambda: KuramotoLayer(3, 128, wiring=wiring.ring(64, sparse=True)),
    lambda: LIFLayer(3, 64),
    lambda: WetcowConv2d(3, 128, 3),
]


def whole(tensor):
    return tensor.full_tensor() if hasattr(tensor, "full_tensor") else tensor


rank = int(sys.argv[1])
distributed.init_process_group("gloo", f"file://{sys.argv[2]}", rank=rank, world_size=2)
mesh = init_device_mesh("cpu", (2,))
for build in BUILDS:
    with torch.device("meta"):
        module = build()
    for part in [*getattr(module, "cells", []), module]:
        fully_shard(part, mesh=mesh)
    torch.manual_seed(rank)
    module.to_empty(device="cpu").reset_parameters()

    plain = build()
    tensors = {key: whole(value) for key, value in module.state_dict().items()}
    for key, fresh in plain.state_dict().items():
        if key not in dict(plain.named_parameters()):
            torch.testing.assert_close(tensors[key], fresh)
        elif "forcing.bias" not in key:  # torch's own
            torch.testing.assert_close(tensors[key].norm(), fresh.norm(), rtol=0.35, atol=0)
    plain.load_state_dict(tensors)

    torch.manual_seed(0)
    x = torch.randn(2, 3, 5, 5) if isinstance(plain, WetcowConv2d) else torch.randn(6, 2, 3)
    for each in module, plain:
        each(x)[0].sin().sum().backward()
    for sharded, parameter in zip(module.parameters(), plain.parameters(), strict=True):
        torch.testing.assert_close(whole(sharded.grad), parameter.grad, rtol=1e-4, atol=1e-4)
distributed.barrier()
# The mesh keeps gloo's threads alive. One that frees a tensor while Python shuts down aborts the process.
os._exit(0)
