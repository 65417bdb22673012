"""WETCOW networks for PyTorch: wave modes with an amplitude and a phase, coupled by a complex adjacency."""

from wetcow_torch import analysis, io, memory, plot, rhythms, theory, wave_field, wiring
from wetcow_torch.dynamics.mode import Mode
from wetcow_torch.layers.coherence import ModeCoherence
from wetcow_torch.layers.conv import WetcowConv2d
from wetcow_torch.layers.encoder import WetcowEncoder
from wetcow_torch.layers.kuramoto import KuramotoLayer
from wetcow_torch.layers.lif import LIFLayer
from wetcow_torch.layers.wetcow import WetcowCell, WetcowLayer, as_complex
from wetcow_torch.one_pass.images.classifier import OnePassClassifier
from wetcow_torch.simulation.simulate import simulate

__all__ = [
    "KuramotoLayer",
    "LIFLayer",
    "Mode",
    "ModeCoherence",
    "OnePassClassifier",
    "WetcowCell",
    "WetcowConv2d",
    "WetcowEncoder",
    "WetcowLayer",
    "analysis",
    "as_complex",
    "io",
    "memory",
    "plot",
    "rhythms",
    "simulate",
    "theory",
    "wave_field",
    "wiring",
]
