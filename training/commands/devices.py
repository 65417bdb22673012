"""Which device a command runs on."""

import torch


def usual_device() -> torch.device:
    """CUDA or else the CPU. Lightning would take MPS first, where the layers have no kernels."""
    return torch.device("cuda:0" if torch.cuda.is_available() else "cpu")


def describe(device: torch.device, processes: int = 1) -> str:
    several = f", in {processes} processes" if processes > 1 else ""
    return f"Device: {device.type}{several}. --trainer.accelerator chooses another."
