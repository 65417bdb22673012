"""Run by test_ddp in each process: commands, with a record of the examples, gradients and writes."""

import os
import signal
import sys

import torch

from wetcow_training.classifier import Classifier
from wetcow_training.main import main

record = {"labels": [], "gradients": [], "writes": [], "statuses": []}
step, pending = Classifier._step, [signal.SIGTERM]


def watched_step(self, batch, part, *args):
    record["labels"] += [part] * int((batch[1] >= 0).sum())
    return step(self, batch, part, *args)


def before_optimizer_step(self, optimizer):
    record["gradients"].append(torch.cat([each.grad.flatten() for each in self.parameters()]))
    if self.global_step == 3 and self.global_rank == self.trainer.world_size - 1 and pending:
        os.kill(os.getpid(), pending.pop())


def audit(event, args):
    writes = event in ("os.mkdir", "os.rename") or (event == "open" and args[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and "output" in str(args[0]):
        record["writes"].append(str(args[0]))


Classifier._step, Classifier.on_before_optimizer_step = watched_step, before_optimizer_step
sys.addaudithook(audit)
name, *flags = sys.argv[1:]
for _ in range(2):  # The first is stopped by the signal.
    record["statuses"].append(main(["compare", *flags, f"--out=output-{name}"]))
devices = [flag for flag in flags if flag.startswith("--trainer.")]
record["statuses"].append(
    main(["test", "--ckpt_path=output-one/wetcow-seed0", *devices, f"--out=output-{name}-test"])
)
torch.save(record, f"{name}-{os.environ.get('LOCAL_RANK', 0)}.pt")
if torch.distributed.is_initialized():
    torch.distributed.barrier()
