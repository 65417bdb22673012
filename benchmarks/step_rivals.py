"""Two rivals for `steps.py`: a dilated convolutional network, and `nn.GRU` with a compiled loop.

torch's GRU takes some 60 µs a step on a CPU whatever its size, which would make its rows take hours.
`QuickGRU` has the same weights and equations, and `check_quick_gru` holds it to torch's own.
"""

import math
from dataclasses import dataclass

import numba
import numpy as np
import torch
from torch import nn
from torch.nn import functional

from wetcow_training import recipe
from wetcow_training.networks import NETWORKS
from wetcow_training.networks.layers import RECURRENT_LAYERS
from wetcow_training.networks.stages import Dense, Frames, Stage
from wetcow_training.networks.step_bodies import Body
from wetcow_training.networks.steps import StepEncoderNetwork
from wetcow_training.randomness import drawn

FAST = {"cache": True, "fastmath": True, "error_model": "numpy"}


@numba.njit(inline="always", **FAST)
def _sigmoid(x):
    """exp is a series, squared six times, so that the loops around it vectorise."""
    x = min(max(x, np.float32(-30)), np.float32(30)) * np.float32(-1 / 64)
    e = x * (np.float32(1 / 720) * x + np.float32(1 / 120)) + np.float32(1 / 24)
    e = x * (x * (x * (x * e + np.float32(1 / 6)) + np.float32(1 / 2)) + np.float32(1))
    for _ in range(6):
        e = e * (e + np.float32(2))
    return np.float32(1) / (np.float32(2) + e)


@numba.njit(**FAST)
def _forward(driven, weight, bias, states, gates, heard):
    one, two, size = np.float32(1), np.float32(2), states.shape[2]
    for t in range(len(driven)):
        np.dot(states[t], weight, heard[t])
        for b in range(driven.shape[1]):
            x, g, u, before, after = driven[t, b], gates[t, b], heard[t, b], states[t, b], states[t + 1, b]
            for i in range(3 * size):
                u[i] += bias[i]
            for i in range(2 * size):
                g[i] = _sigmoid(x[i] + u[i])
            xn, un, gn, gz = x[2 * size :], u[2 * size :], g[2 * size :], g[size:]
            for i in range(size):
                gn[i] = two * _sigmoid(two * (xn[i] + g[i] * un[i])) - one
                after[i] = gn[i] + gz[i] * (before[i] - gn[i])


@numba.njit(**FAST)
def _backward(wanted, weight, states, gates, heard, to_driven, to_heard):
    one, size = np.float32(1), states.shape[2]
    carried, through = np.zeros_like(wanted[0]), np.zeros_like(wanted[0])
    for t in range(len(wanted) - 1, -1, -1):
        for b in range(wanted.shape[1]):
            g, x, u = gates[t, b], to_driven[t, b], to_heard[t, b]
            for i in range(size):
                r, z, n = g[i], g[size + i], g[2 * size + i]
                total = wanted[t, b, i] + carried[b, i] + through[b, i]
                x[2 * size + i] = new = total * (one - z) * (one - n * n)
                x[size + i] = u[size + i] = total * (states[t, b, i] - n) * z * (one - z)
                x[i] = u[i] = new * heard[t, b, 2 * size + i] * r * (one - r)
                u[2 * size + i], carried[b, i] = new * r, total * z
        np.dot(to_heard[t], weight, through)


class _Loop(torch.autograd.Function):
    @staticmethod
    def forward(ctx, driven, weight, bias, first):
        states = torch.cat([first, first.new_empty(len(driven), *first.shape[1:])])
        gates, heard = torch.empty_like(driven), torch.empty_like(driven)
        _forward(*(x.detach().numpy() for x in (driven, weight.T.contiguous(), bias, states, gates, heard)))
        ctx.save_for_backward(weight, states, gates, heard)
        return states[1:].clone()

    @staticmethod
    def backward(ctx, wanted):
        _, states, gates, _ = ctx.saved_tensors
        to_driven, to_heard = torch.empty_like(gates), torch.empty_like(gates)
        _backward(
            *(x.detach().numpy() for x in (wanted.contiguous(), *ctx.saved_tensors, to_driven, to_heard))
        )
        return to_driven, to_heard.flatten(0, 1).T @ states[:-1].flatten(0, 1), to_heard.sum((0, 1)), None


class QuickGRU(nn.GRU):
    def forward(self, sequence, state=None):
        state = sequence.new_zeros(1, sequence.shape[1], self.hidden_size) if state is None else state
        driven = functional.linear(sequence, self.weight_ih_l0, self.bias_ih_l0).contiguous()
        output = _Loop.apply(driven, self.weight_hh_l0, self.bias_hh_l0, state)
        return output, output[-1:]


def check_quick_gru():
    layer, sequence, state = QuickGRU(3, 7), 3 * torch.randn(200, 2, 3), torch.randn(1, 2, 7)
    found = []
    for forward in QuickGRU.forward, nn.GRU.forward:
        output = forward(layer, sequence, state)[0]
        found.append([output, *torch.autograd.grad(output.sin().mean(), layer.parameters())])
    torch.testing.assert_close(*found, atol=1e-5, rtol=1e-4)


class ConvolutionBody(Body):
    """Residual convolutions of 3 taps, whose dilation doubles. `time_scale` multiplies how far they reach."""

    def __init__(self, design):
        super().__init__(design, design.frame or recipe.frame(design.typical_segment, design.causal))
        width, depth = design.hidden_size, 6 + round(math.log2(design.layer_options.get("time_scale", 1)))
        self.dropout = 0.15 * bool(design.augment)  # as the networks that it is set beside have
        self.embed = nn.Linear(2 * self.channels * self.slots, width)
        self.convolutions = nn.ModuleList(nn.Linear(3 * width, width) for _ in range(depth))
        self.head = nn.Linear(width, design.num_classes)

    def inner_weights(self):
        """Muon trains them where it trains the other networks' matrices."""
        return [each.weight for each in self.convolutions] * bool(self.dropout)

    def features(self, name):
        return [Frames("", 2 * self.channels, self.slots, self.averaged), Dense(self.embed), Convolve(self)]

    def forward(self, features):
        for level, taps in enumerate(self.convolutions):
            reach, weight = 2**level, taps.weight.unflatten(1, (-1, 3))
            padded = functional.pad(features, (2 * reach, 0) if self.causal else (reach, reach))
            added = functional.conv1d(padded, weight, taps.bias, dilation=reach).relu()
            if self.training and self.dropout:
                added = (
                    added
                    * (drawn(torch.rand, added, *added.shape[:2], 1) >= self.dropout)
                    / (1 - self.dropout)
                )
            features = features + added
        return features


@dataclass
class Convolve(Stage):
    body: nn.Module

    def __call__(self, flow, state):
        return flow._replace(values=self.body(flow.values.permute(1, 2, 0).contiguous()).permute(2, 0, 1))


class ConvolutionNetwork(StepEncoderNetwork):
    body, config = ConvolutionBody, "convolutions"

    def _in_chunks(self, inputs, lengths, dt):
        """It has no state to carry from chunk to chunk."""
        return self._run(inputs, lengths, dt, self.unpacked(self.initial_state(len(inputs))))


def register():
    check_quick_gru()
    RECURRENT_LAYERS["gru"], NETWORKS["steps"]["convolutions"] = QuickGRU, ConvolutionNetwork
