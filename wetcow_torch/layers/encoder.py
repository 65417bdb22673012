"""Residual blocks around a recurrent layer."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypedDict, Unpack

import torch
from torch import Tensor, nn
from torch.nn import functional

from wetcow_torch import _checks
from wetcow_torch.layers import inputs
from wetcow_torch.layers.wetcow import WetcowLayer
from wetcow_torch.solvers import direct

SOFTEST_AMPLITUDE = 1e-2  # keeps the gradient of |z| finite at 0


def pool_steps(sequence: Tensor, dt: Tensor | None, stride: int) -> tuple[Tensor, Tensor | None]:
    """Average each ``stride`` steps of (steps, batch, features), leaving out padding. The last may be fewer.

    ``dt`` is (steps, batch), with 0 for padding, which must be finite. A pooled step lasts its parts' mean.
    """
    if stride == 1:
        return sequence, dt

    def sums(tensor: Tensor) -> Tensor:
        steps = (tensor.shape[0] + stride - 1) // stride
        if torch.compiler.is_compiling():  # a view would tie the graph to what the length divides by
            places = torch.arange(tensor.shape[0], device=tensor.device) // stride
            places = places.view(-1, *[1] * (tensor.dim() - 1)).expand_as(tensor)
            return tensor.new_zeros(steps, *tensor.shape[1:]).scatter_add(0, places, tensor)
        if missing := steps * stride - len(tensor):
            tensor = functional.pad(tensor, (0, 0) * (tensor.dim() - 1) + (0, missing))
        return tensor.unflatten(0, (steps, stride)).sum(1)

    if dt is None:
        return sums(sequence) / sums(sequence.new_ones(sequence.shape[0], 1, 1)), None
    total, count = sums(dt), sums((dt > 0).to(dt.dtype))
    weights = dt[..., None].to(sequence.dtype)
    pooled = sums(sequence * weights) / torch.where(total > 0, total, 1)[..., None].to(sequence.dtype)
    return pooled, total / count.clamp(min=1)


def output_size(layer: Any) -> int:
    return (1 + layer.bidirectional) * layer.hidden_size * getattr(layer, "outputs_per_unit", 1)


class Block(nn.Module):
    """``x + Linear(ReLU(layer(x)))``, where a layer of modes also shows their amplitudes."""

    def __init__(self, layer: Any, width: int) -> None:
        super().__init__()
        self.layer, self.amplitudes = layer, isinstance(layer, WetcowLayer)
        features = output_size(layer)
        like = next(layer.parameters())
        self.mix = nn.Linear(
            features + self.amplitudes * features // 2, width, device=like.device, dtype=like.dtype
        )

    def _features(self, output: Tensor) -> Tensor:
        """z itself averages to nothing, so a rhythm shows only in |z|."""
        power = (output * output).unflatten(-1, (-1, 2, self.layer.hidden_size // 2)).sum(-2).flatten(-2)
        return torch.cat([functional.relu(output), (power + SOFTEST_AMPLITUDE**2).sqrt()], -1)

    def forward(self, sequence: Tensor, state: Tensor | None, dt: Tensor | None) -> tuple[Tensor, Tensor]:
        output, state = self.layer(sequence, state, None if dt is None else dt * self.layer.dt)
        if not self.amplitudes:
            features = functional.relu(output)
        elif self.layer.backend != "reference" and direct.readable(output):
            from wetcow_torch.solvers.cpu.features import Features  # imports numba

            modes = self.layer.hidden_size // 2
            features = Features.apply(output, modes, SOFTEST_AMPLITUDE**2, self._features, direct.readable)
        else:
            features = self._features(output)
        return sequence + self.mix(features), state  # type: ignore[return-value]


class Blocks(nn.Module):
    """A linear map and residual blocks, around layers that are called like ``WetcowLayer``."""

    blocks: Any  # an nn.ModuleList, whose type cannot say what it holds

    def __init__(
        self, input_size: int, width: int, strides: Sequence[int], new_layer: Callable[[], Any]
    ) -> None:
        super().__init__()
        self.strides = tuple(strides)
        self.blocks = nn.ModuleList(Block(new_layer(), width) for _ in strides)
        like = self.blocks[0].mix.weight
        self.embed = nn.Linear(input_size, width, device=like.device, dtype=like.dtype)

    def encode(
        self, sequence: Tensor, dt: Tensor | None, states: Sequence[Tensor] | None = None
    ) -> tuple[Tensor, Tensor | None, list[Tensor]]:
        """The output, how long its steps last, and each block's state.

        All is laid out as for ``pool_steps``.
        """
        sequence, finals = self.embed(sequence), []
        for index, (block, stride) in enumerate(zip(self.blocks, self.strides, strict=True)):
            sequence, state = block(sequence, None if states is None else states[index], dt)
            sequence, dt = pool_steps(sequence, dt, stride)
            finals.append(state)
        return sequence, dt, finals


class LayerOptions(TypedDict, total=False):
    """The arguments that an encoder passes on to each ``WetcowLayer``."""

    bias: bool
    solver: str
    substeps: int
    adjoint: bool
    rtol: float
    atol: float
    wiring: Tensor | None
    backend: str
    mixing: int | bool
    frequency_shift: bool
    device: torch.device | str | None
    dtype: torch.dtype | None


class WetcowEncoder(Blocks):
    """Features for each step of a series, from residual blocks of wave modes.

    A linear map leads to ``hidden_size`` features. Each block then adds ``Linear([ReLU(z), |z|])`` to them,
    where ``z`` comes from a ``WetcowLayer``. Nothing is normalised over the batch, so a series' result
    depends on neither its padding nor the other series, in training too. Standardise the input.

    >>> import torch
    >>> from wetcow_torch import WetcowEncoder
    >>> encoder = WetcowEncoder(3, 32, strides=(2, 2, 1))
    >>> encoder(torch.randn(8, 100, 3), lengths=torch.randint(50, 101, (8,))).shape
    torch.Size([8, 25, 32])

    Args:
        input_size: channels of the input.
        hidden_size: features of the output, and of each layer in each direction. It must be even.
        num_layers: how many blocks there are.
        causal: run forwards only, so that no output depends on later samples and ``stream`` works.
        strides: for each block, how many of its output steps are averaged into one. By default, none are.
        dt: the usual time between samples, in your unit.
        options: ``WetcowLayer``'s other keyword-only arguments, such as ``mixing`` and ``wiring``.
    """

    def __init__(
        self,
        input_size: int,
        hidden_size: int,
        num_layers: int = 3,
        *,
        causal: bool = False,
        strides: Sequence[int] | None = None,
        dt: float = 1.0,
        **options: Unpack[LayerOptions],
    ) -> None:
        num_layers, causal = _checks.count("num_layers", num_layers), _checks.flag("causal", causal)
        strides = [1] * num_layers if strides is None else strides
        if not isinstance(strides, Sequence) or len(strides) != num_layers:
            raise ValueError(
                f"strides must have a number for each of {num_layers} blocks, but got {strides!r}."
            )
        passed_on: dict[str, Any] = dict(options)
        if not passed_on.pop("batch_first", True) or "bidirectional" in passed_on:
            raise ValueError(
                "A WetcowEncoder takes its batch first, and runs both ways unless causal=True. "
                "Leave out batch_first and bidirectional."
            )
        super().__init__(
            _checks.count("input_size", input_size),
            hidden_size,
            [_checks.count("each of strides", stride) for stride in strides],
            lambda: WetcowLayer(hidden_size, hidden_size, bidirectional=not causal, **passed_on),
        )
        self.input_size, self.hidden_size, self.num_layers = input_size, hidden_size, num_layers
        self.causal, self.dt = causal, _checks.positive("dt", dt)

    def reset_parameters(self) -> None:
        """Draw new start values."""
        for block in self.blocks:
            block.layer.reset_parameters()
            block.mix.reset_parameters()
        self.embed.reset_parameters()

    def forward(
        self, input: Tensor, lengths: Tensor | None = None, dt: float | Tensor | None = None
    ) -> Tensor:
        """``(batch, ceil(steps / prod(strides)), hidden_size)``, with zeros for padding.

        Args:
            input: ``(batch, steps, input_size)``. Padding may hold anything, even NaN.
            lengths: ``(batch,)``, how many steps of each series are not padding.
            dt: how long each sample lasts: a number, ``(steps,)`` or ``(batch, steps)``. 0 is padding too.
        """
        return self._run(input, lengths, dt, None)[0]

    def stream(
        self, input: Tensor, state: Tensor | None = None, dt: float | Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The output for the next chunk of a causal encoder's input, and the state to go on from.

        A chunk's length must be a multiple of ``prod(strides)``. The first chunk needs no state.
        """
        if not self.causal:
            raise ValueError("stream needs an encoder built with causal=True: this one also runs backwards.")
        self._check(input)
        if input.shape[1] % (stride := math.prod(self.strides)):
            raise ValueError(
                f"A chunk must have a multiple of {stride} steps, the product of the strides, but got "
                f"{input.shape[1]}. Keep the rest for the next chunk, or pad the last one and give it dt = 0."
            )
        if state is not None:
            inputs.state(state, (self.num_layers, len(input), self.hidden_size), "what stream returned")
        output, states = self._run(input, None, dt, None if state is None else state.split(1))
        return output, torch.cat(states)

    def _check(self, input: Tensor) -> None:
        inputs.tensor("input", input)
        inputs.features(input, self.input_size, {3: "(batch, steps, input_size)"})

    def _run(
        self, input: Tensor, lengths: Tensor | None, dt: Any, states: Sequence[Tensor] | None
    ) -> tuple[Tensor, list[Tensor]]:
        self._check(input)
        h = None
        if lengths is not None or dt is not None:
            h = self._durations(input, lengths, self.dt if dt is None else dt)
            input, h = inputs.without_padding(input, h), h.T
        output, h, finals = self.encode(input.transpose(0, 1), h, states)
        return (output if h is None else inputs.without_padding(output, h)).transpose(0, 1), finals

    def _durations(self, input: Tensor, lengths: Tensor | None, dt: Any) -> Tensor:
        """(batch, steps) in units of the usual ``dt``, with 0 for padding."""
        batch, steps, _ = input.shape
        present = None
        if lengths is not None:
            lengths = inputs.lengths(lengths, batch, steps).to(input.device)
            present = torch.arange(steps, device=input.device) < lengths[:, None]
            if isinstance(dt, Tensor) and dt.dim() == 2 and dt.shape == present.shape:
                dt = torch.where(present, dt.to(input.device), 0)
        h = inputs.step_lengths(dt, self.dt, input)
        if h.shape != input.shape[2 - h.dim() : 2]:
            raise ValueError(
                f"dt must be a number or of shape ({steps},) or {(batch, steps)}, but got {tuple(h.shape)}."
            )
        return h.expand(batch, steps) if present is None else h * present
