"""A causal model for steps as one C header."""

from pathlib import Path

from wetcow_torch import LIFLayer
from wetcow_torch.device.c import STEP, Header, literal
from wetcow_torch.device.program import Unsupported

from .. import events
from ..errors import InputError
from ..live import Live


def export_c(live: Live, path: str | Path, compact: bool | None) -> None:
    try:
        _header(live, path, compact).write(_usage(live))
    except ValueError as error:
        raise InputError(
            f"The model can't be written as C: {error}" if isinstance(error, Unsupported) else str(error)
        ) from error


def _header(live: Live, path: str | Path, compact: bool | None) -> Header:
    if compact is None and any(isinstance(each, LIFLayer) for each in live.network.modules()):
        compact = False  # Rounding would move spikes.
    header = Header(path, program := live.program(live.timed), compact)
    header.define("INPUTS", channels := len(live.network.mean))
    header.define("FRAME", live.frame)
    if live.timed:
        header.function(
            "/* For samples of unequal length. dt is in the unit of the fit. */\n"
            "static inline void name_step_timed(name_state *state, const float *values, float dt, float "
            "*answers)",
            program,
            f"float sample[{channels + 1}];\n    for (int i = 0; i <= {channels}; i++) "
            f"sample[i] = i < {channels} ? values[i] : dt;",
        )
        usual = literal(live.network.usual_dt.item())
        header.add(f"{STEP} {{\n    name_step_timed(state, sample, {usual}, answers);\n}}")
    else:
        header.function(STEP, program)
    if familiar := live.familiarity_program():
        header.function(
            "/* Give it every sample. On data like the training data, about 5% of its values are under 0.05. "
            "*/\nstatic inline float name_familiarity(name_state *state, const float *sample)",
            familiar,
            "float answers[1];",
            "return answers[0];",
        )
    if live.classifies:
        header.define("SHORTEST_EVENT", int(live.rule[0]))
        header.define("EVENT_MARGIN", literal(live.rule[1]))
        header.add(events.C_SOURCE.replace("@", str(header.floats)))
        header.floats += 3
    header.names("output_name", [str(each) for each in live.outputs])
    header.names("input_name", live.channels or [str(i + 1) for i in range(channels)])
    return header


def _usage(live: Live) -> str:
    return (
        "A sample is NAME_INPUTS raw values, as in training. NAN is a missing one, unless you compile with\n"
        f"-ffast-math. The answers are NAME_OUTPUTS {'probabilities' if live.classifies else 'numbers'}. "
        "They change once in NAME_FRAME samples,\nand that call does most of the work."
    )
