"""What makes a layer work like ``nn.GRU``: stacking, directions, dropout, layouts and packing."""

import warnings
from pathlib import Path
from typing import Any, ClassVar, overload

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.rnn import PackedSequence

from wetcow_torch import _checks
from wetcow_torch.layers import inputs, like_gru
from wetcow_torch.layers.cell import OPTIONS, Cell
from wetcow_torch.layers.inputs import Steps
from wetcow_torch.solvers.kinds import RULES

Duration = float | Tensor | None
_STATE_AXES = "(num_layers * directions, batch, hidden_size) whatever batch_first is, less any absent batch"


class RecurrentLayer(nn.Module):
    """A stack of cells. A subclass only names its kind of cell."""

    _cell: ClassVar[type[Cell]]
    cells: Any  # an nn.ModuleList, whose type cannot say what it holds
    dropout: float
    dt: float
    mixing, frequency_shift = 0, False

    def __init__(
        self,
        input_size: int,
        hidden_size: int,
        num_layers: int = 1,
        bias: bool = True,
        batch_first: bool = False,
        dropout: float = 0.0,
        bidirectional: bool = False,
        *,
        dt: float = 1.0,
        solver: str = "split",
        substeps: int = 1,
        adjoint: bool = False,
        rtol: float = 1e-4,
        atol: float = 1e-6,
        wiring: Tensor | None = None,
        backend: str = "auto",
        mixing: int | bool = 0,
        frequency_shift: bool = False,
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.input_size = _checks.count("input_size", input_size)
        self.hidden_size = _checks.count("hidden_size", hidden_size)
        self.num_layers = _checks.count("num_layers", num_layers)
        self.bias = _checks.flag("bias", bias)
        self.batch_first = _checks.flag("batch_first", batch_first)
        self.bidirectional = _checks.flag("bidirectional", bidirectional)
        self.dropout = _checks.probability("dropout", dropout)
        if dropout and num_layers == 1:
            warnings.warn(
                f"dropout={dropout} acts between layers, so it does nothing with num_layers=1.", stacklevel=2
            )

        options: dict[str, Any] = {
            "dt": dt, "solver": solver, "substeps": substeps, "adjoint": adjoint,
            "rtol": rtol, "atol": atol, "backend": backend,
        }  # fmt: skip
        directions = 1 + self.bidirectional
        sizes = [self.input_size] + [directions * self.hidden_size] * (self.num_layers - 1)
        fixed: dict[str, Any] = {"wiring": wiring, "mixing": mixing, "frequency_shift": frequency_shift}
        cells = [
            self._cell(size, hidden_size, bias, device=device, dtype=dtype, **fixed, **options)
            for size in sizes
            for _ in range(directions)
        ]
        self.mixing, self.frequency_shift = cells[0].mixing, cells[0].frequency_shift
        self.cells = nn.ModuleList(cells)
        for name, value in options.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        like_gru.check_not_fixed(self, name)
        if name in OPTIONS:
            value = OPTIONS[name](name, value)
            for cell in self.cells:
                setattr(cell, name, value)
        super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            like_gru.explain_attribute(self, name)
            raise

    def __prepare_scriptable__(self) -> None:
        raise like_gru.not_scriptable(self)

    def reset_parameters(self) -> None:
        """Draw new start values."""
        for cell in self.cells:
            cell.reset_parameters()

    def flatten_parameters(self) -> None:
        """Nothing needs flattening. Models written for ``nn.GRU`` call this."""

    def export_c(self, path: str | Path, compact: bool | None = None) -> None:
        """Write the layer as a C99 header, whose ``name_step`` gives its output for one sample of length
        ``dt``.

        Args:
            path: the file, such as ``name.h``. Its name begins the names in it.
            compact: whether matrices are kept in 16 bits. By default, some or all are if they would
                otherwise take over 42 kB.
        """
        from wetcow_torch.device import c, layers

        program = layers.program_of(self)
        header = c.Header(path, program, compact)
        header.function(c.STEP, program)
        header.write("A sample is NAME_INPUTS finite numbers, and the answers are the layer's output.")

    @overload
    def forward(
        self, input: Tensor, hx: Tensor | None = None, dt: Duration = None
    ) -> tuple[Tensor, Tensor]: ...

    @overload
    def forward(
        self, input: PackedSequence, hx: Tensor | None = None, dt: Duration | PackedSequence = None
    ) -> tuple[PackedSequence, Tensor]: ...

    def forward(
        self, input: Tensor | PackedSequence, hx: Tensor | None = None, dt: Duration | PackedSequence = None
    ) -> tuple[Tensor | PackedSequence, Tensor]:
        """Run a sequence, and return ``(output, h_n)`` with the shapes of ``nn.GRU``.

        Args:
            input: ``(steps, batch, input_size)``, or with the batch first if ``batch_first``, or
                ``(steps, input_size)``, or a ``PackedSequence``. Each sample is held while it lasts.
            hx: the first state, ``(num_layers * directions, batch, hidden_size)``. None is the zero state.
            dt: how long each sample lasts, in the unit of the constructor's ``dt``, which is the default.
                A number, ``(steps,)``, or the input's shape without its last axis. With packed input it
                may be packed in the same way, or padded.
        """
        if isinstance(input, PackedSequence):
            return self._forward_packed(input, hx, dt)
        inputs.tensor("input", input)
        axes = "(batch, steps, input_size)" if self.batch_first else "(steps, batch, input_size)"
        inputs.features(input, self.input_size, {3: axes, 2: "(steps, input_size)"})
        batched = input.dim() == 3
        sequence = self._time_first(input) if batched else input[:, None]
        steps, batch, _ = sequence.shape
        if steps == 0:
            raise ValueError(f"input must have at least one step, but got shape {tuple(input.shape)}.")
        h = None
        if dt is not None:
            h = self._per_step(inputs.step_lengths(dt, self.dt, input), steps, input.shape[:-1])
            sequence = inputs.without_padding(sequence, h)
        if hx is not None:
            self._check_state(hx, *([batch] if batched else []))
            hx = hx if batched else hx[:, None]

        output, h_n = self._stack(sequence, hx, h, any_length=dt is not None)
        return (self._time_first(output), h_n) if batched else (output[:, 0], h_n[:, 0])

    def _check_state(self, hx: Any, *batch: int) -> None:
        inputs.state(hx, (self.num_layers * (1 + self.bidirectional), *batch, self.hidden_size), _STATE_AXES)

    def _time_first(self, tensor: Tensor) -> Tensor:
        return tensor.transpose(0, 1) if self.batch_first else tensor

    def _per_step(self, h: Tensor, steps: int, full_shape: tuple[int, ...]) -> Tensor:
        """``h`` as (steps, batch), or (steps, 1) where the batch shares it."""
        if h.dim() == 0 or (h.dim() == 1 and h.shape[0] == steps):
            return h.expand(steps)[:, None]
        if h.shape != full_shape:
            raise ValueError(
                f"dt must be a number, or have shape ({steps},) for each step or {tuple(full_shape)} for "
                f"each sample, but got {tuple(h.shape)}."
            )
        return self._time_first(h)

    def _forward_packed(
        self, packed: PackedSequence, hx: Tensor | None, dt: Any
    ) -> tuple[PackedSequence, Tensor]:
        """Pad with samples that last no time: they leave the state as it is in either direction."""
        data, batch_sizes, order, unorder = packed
        inputs.features(data, self.input_size, {2: "(samples, input_size) in a PackedSequence"})
        steps, batch = len(batch_sizes), int(batch_sizes[0])
        present = (
            (torch.arange(batch, device="cpu") < batch_sizes[:, None])
            .flatten()
            .nonzero()[:, 0]
            .to(data.device)
        )

        def pad(values: Tensor) -> Tensor:
            return (
                values.new_zeros(steps * batch, *values.shape[1:])
                .index_copy(0, present, values)
                .unflatten(0, (steps, batch))
            )

        if isinstance(dt, PackedSequence):
            orders = [list(range(batch)) if x is None else x.tolist() for x in (order, dt.sorted_indices)]
            if not torch.equal(dt.batch_sizes, batch_sizes) or orders[0] != orders[1]:
                raise ValueError(
                    "dt is packed differently from input. Pack both with the same lengths and order."
                )
            dt = dt.data
        h = inputs.step_lengths(self.dt if dt is None else dt, self.dt, data)
        if h.shape != data.shape[:1]:
            if h.dim() == 2:  # padding may run past the longest sequence
                h = self._time_first(self._time_first(h)[:steps])
            h = self._per_step(h, steps, (batch, steps) if self.batch_first else (steps, batch)).expand(
                steps, batch
            )
            h = (h if order is None else h[:, order]).flatten()[present]
        if hx is not None:
            self._check_state(hx, batch)
            hx = hx if order is None else hx[:, order]

        samples = data if dt is None else inputs.without_padding(data, h)
        output, h_n = self._stack(pad(samples), hx, pad(h), any_length=dt is not None)
        output = output.flatten(0, 1).index_select(0, present)
        h_n = h_n if unorder is None else h_n[:, unorder]
        return PackedSequence(output, batch_sizes, order, unorder), h_n

    def _stack(
        self, sequence: Tensor, hx: Tensor | None, h: Tensor | None, any_length: bool
    ) -> tuple[Tensor, Tensor]:
        # As `self.cells`, which takes a tenth of the time of a short call.
        cells: Any = self._modules["cells"]
        finals, directions, outputs = [], 1 + self.bidirectional, []
        for index, cell in enumerate(cells):
            reverse = index % directions == 1
            if index and self.dropout and not reverse:
                sequence = functional.dropout(sequence, self.dropout, self.training)
            output, last = cell(sequence, None if hx is None else hx[index], Steps(h, any_length, reverse))
            finals.append(last)
            outputs.append(output)
            if len(outputs) == directions:
                sequence, outputs = torch.cat(outputs, -1) if reverse else output, []
        return sequence, torch.stack(finals)

    def extra_repr(self) -> str:
        usual = {"num_layers": 1, "bias": True, "batch_first": False, "dropout": 0.0, "bidirectional": False}
        usual |= {"mixing": 0, "frequency_shift": False}
        changed = [
            f"{name}={getattr(self, name)}" for name, value in usual.items() if getattr(self, name) != value
        ]
        return ", ".join([str(self.input_size), str(self.hidden_size), *changed])


def features_per_unit(layer: type[nn.Module]) -> int:
    """What ``hidden_size`` must be a multiple of: 2 for oscillators, and 1 for torch's own layers."""
    return RULES[layer._cell._kind].planes if issubclass(layer, RecurrentLayer) else 1
