"""A causal network's stages as an ONNX graph."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.export import Dim

from ..errors import InputError
from ..live import Live
from ..networks.staged import StagedNetwork
from ..outputs import write_whole


class _Advance(nn.Module):
    def __init__(self, network: StagedNetwork, answers: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.network, self.answers = network, answers

    def forward(self, chunk: Tensor, state: Tensor, dt: Tensor | None = None) -> tuple[Tensor, Tensor]:
        scores, state = self.network.advance(chunk, state, dt)
        return self.answers(scores), state


def export_onnx(live: Live, path: str | Path, steps: int | None, timed: bool) -> None:
    """Write a graph from `chunk`, `state` and any `dt` to `answers` and `next_state`.

    Its metadata hold, as JSON, the names, the frame and the sizes of the state's parts.
    """
    network, answers = live.network, live.task.readable
    about = {
        "classes" if live.classifies else "outputs": list(map(str, live.outputs)),
        "channels": live.channels,
    }
    # torch exports its own recurrent layers for one length only.
    free = steps is None and not any(isinstance(each, nn.RNNBase) for each in network.modules())
    steps = network.frame * (1 + 2 * free) if steps is None else steps
    if steps < 1 or steps % network.frame:
        raise InputError(f"steps is {steps}; expected a multiple of the model's frame, {network.frame}.")
    chunk = torch.zeros(1, steps, len(network.mean), dtype=network.mean.dtype)
    example = (chunk, network.initial_state(), torch.ones(1, steps))[: 2 + timed]
    try:
        program = torch.onnx.export(
            _Advance(network, answers).eval(),
            example,
            dynamic_shapes=[{1: Dim.DYNAMIC}, {}, {1: Dim.DYNAMIC}][: len(example)] if free else None,
            input_names=["chunk", "state", "dt"][: len(example)],
            output_names=["answers", "next_state"],
            verbose=False,
        )
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"{error}. To export: pip install onnx onnxscript") from error
    assert program is not None
    model = program.model_proto
    _forget_origins(model)
    if free and network.frame > 1:
        _refuse_part_frames(model.graph, network.frame)
    for key, value in {**about, "frame": network.frame, "state": network.state_sizes}.items():
        model.metadata_props.add(key=key, value=json.dumps(value))
    write_whole(Path(path).expanduser(), model.SerializeToString())


def _forget_origins(message: Any) -> None:
    """The exporter notes stack traces, with this machine's paths, all through the file."""
    for field, value in message.ListFields():
        if field.name in ("metadata_props", "doc_string"):
            message.ClearField(field.name)
        elif field.message_type is not None:
            for each in [value] if hasattr(value, "ListFields") else value:
                _forget_origins(each)


def _refuse_part_frames(graph: Any, frame: int) -> None:
    """ONNX has no assertion, so the state is looked up at the chunk's leftover steps, and has only row 0."""
    from onnx import helper

    for node in graph.node:
        node.input[:] = ["checked_state" if name == "state" else name for name in node.input]
    checks = [
        helper.make_node("Shape", ["chunk"], ["chunk_steps"], start=1, end=2),
        helper.make_node("Constant", [], ["frame_steps"], value_ints=[frame]),
        helper.make_node("Mod", ["chunk_steps", "frame_steps"], ["leftover_steps"]),
        helper.make_node(
            "Gather",
            ["state", "leftover_steps"],
            ["checked_state"],
            f"chunk_must_be_a_multiple_of_{frame}_steps",
        ),
    ]
    for place, node in enumerate(checks):
        graph.node.insert(place, node)
