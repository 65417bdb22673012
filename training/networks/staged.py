"""Running a network for steps. A causal one streams, and the other kind works through windows."""

import hashlib
from functools import cached_property, reduce
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from wetcow_torch.device.program import Program, Vector, constant, larger

from ..data.examples import Part, Series
from .design import Design
from .familiar import Familiarity
from .series import SeriesNetwork, may_be, present_steps
from .stages import Changes, FillGaps, Flow, Frames, Hold, Recurrent, Sample, Scale, Stage, State, run

STEPS_AT_ONCE = 2**16  # over a batch, which bounds the memory that scoring needs
WHOLE = 1.25  # crops, up to which a series is not cut into windows


class StagedNetwork(SeriesNetwork):
    """From `(batch, steps, channels)` to `(batch, steps, outputs)`. A subclass names its body.

    A network that has seen only crops can drift on a longer series, so one that runs both ways scores
    windows as long as a crop.
    """

    body: Any  # makes a `Body` from a design
    members: Any  # an nn.ModuleList
    change_scale: Tensor
    event_rule: Tensor  # the shortest event in steps, and the margin

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.causal, self.crop = design.causal, design.typical_steps
        self.members = nn.ModuleList(self.body(design) for _ in range(design.ensemble))
        self.frame: int = self.members[0].frame
        self.register_buffer("change_scale", torch.ones(design.input_size))
        self._add_what_0_3_lacks()

    def _add_what_0_3_lacks(self) -> None:
        self.familiar = Familiarity(len(self.mean))
        self.register_buffer("event_rule", torch.tensor([1.0, 0.0]))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "familiar" not in self._modules:
            self._add_what_0_3_lacks()

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        if prefix + "event_rule" not in state_dict and prefix + "mean" in state_dict:
            state_dict[prefix + "event_rule"] = torch.tensor([1.0, 0.0])
            state_dict.update(Familiarity(len(self.mean)).state_dict(prefix=prefix + "familiar."))
        self.__dict__.pop("identity", None)
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)

    def standardise_on(self, part: Part) -> None:
        super().standardise_on(part)
        assert isinstance(part, Series)
        self.familiar.fit(part, self.mean, self.std)

    def usual_range(self) -> tuple[Any, Any] | None:
        """Of raw samples, if those outside it get a warning."""
        return None

    def warn_if_far(self, values: Any) -> None:
        pass

    def _shared(self) -> list[Stage]:
        changes = Changes(self.change_scale, self.members[0].head.weight.dtype)
        return [Scale(self.mean, self.std), FillGaps(len(self.mean)), changes]

    def stages(self) -> tuple[list[Stage], list[list[Stage]]]:
        """Those that the members share, and then each one's own. The members' scores are averaged."""
        return self._shared(), [member.stages(f"member{i}_") for i, member in enumerate(self.members)]

    def program(self, timed: bool, outputs: int) -> tuple[Program, Vector]:
        """A causal network for one sample, and its scores. The program's state begins as `packed` does."""
        program = Program(len(self.mean) + timed, outputs, self.state_sizes)
        dt = (
            program.stored(larger(program.input[-1:] * constant(1 / self.usual_dt), 1e-3), 1)
            if timed
            else None
        )

        def through(stages: list[Stage], sample: Sample) -> Sample:
            return reduce(lambda sample, stage: stage.add_to(program, sample), stages, sample)

        shared, members = StagedNetwork.stages(self)
        sample = through(shared, Sample(program.input[: len(self.mean)], dt))
        total: Any = sum(through(own, sample).values for own in members)
        return program, program.stored(total * (1 / len(members)), outputs)

    @cached_property
    def state_sizes(self) -> dict[str, int]:
        """In the order of `packed`, which checkpoints, exported graphs and streams have stored."""
        shared, members = StagedNetwork.stages(self)
        order = {Hold: 0, Frames: 2}
        stages = shared + [x for own in members for x in sorted(own, key=lambda x: order.get(type(x), 1))]
        return {name: size for stage in stages if self.causal for name, size in stage.sizes().items()}

    @cached_property
    def identity(self) -> int:
        """A number that tells this model's streams from another's, and survives pickling."""
        weights = (each.detach().float().cpu().numpy().tobytes() for each in self.parameters())
        return int.from_bytes(hashlib.sha256(b"".join(weights)).digest()[:7])

    def packed(self, state: State) -> Tensor:
        return torch.cat([state[name].to(state["last"]) for name in self.state_sizes], -1)

    def unpacked(self, state: Tensor) -> State:
        return dict(zip(self.state_sizes, state.split(list(self.state_sizes.values()), -1), strict=True))

    def initial_state(self, batch: int = 1) -> Tensor:
        """Packed."""
        return self.change_scale.new_zeros(batch, sum(self.state_sizes.values()))

    def _run(self, inputs: Tensor, lengths: Tensor | None, dt: Tensor | None, state: State) -> Tensor:
        """Each member's scores. A causal network's `state` is brought up to date."""
        dt = None if dt is None else self.relative(dt).clamp(min=1e-3)
        if lengths is not None and may_be(lengths < inputs.shape[1]):
            present = present_steps(inputs, lengths)
            dt = present.to(self.usual_dt.dtype) if dt is None else dt.where(present, 0)
        shared, members = self.stages()
        flow = run(shared, Flow(inputs.transpose(0, 1), None if dt is None else dt.T, inputs.shape[1]), state)
        return torch.stack([run(own, flow, state).values.transpose(0, 1) for own in members])

    def advance(self, chunk: Tensor, state: Tensor, dt: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """A causal network's scores for the next steps. The packed state is right only after whole frames."""
        scores = self._run(chunk, None, dt, named := self.unpacked(state))
        return scores.mean(0), self.packed(named)

    def held(self, state: Tensor) -> Tensor:
        """The scores that stand until the next frame ends."""
        holds, named = (
            (x for own in self.stages()[1] for x in own if isinstance(x, Hold)),
            self.unpacked(state),
        )
        return torch.stack([each.standing(named) for each in holds]).mean(0)

    def each(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        if self.causal:
            return self._in_chunks(inputs, lengths, dt)
        if inputs.shape[1] <= WHOLE * self.crop:
            return self._run(inputs, lengths, dt, {})

        def scores(row: int) -> Tensor:
            length = inputs.shape[1] if lengths is None else int(lengths[row])
            found = self._in_windows(inputs[row, :length], None if dt is None else dt[row, :length])
            return functional.pad(found, (0, 0, 0, inputs.shape[1] - length))

        return torch.stack([scores(row) for row in range(len(inputs))], 1)

    def forward(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        return self.each(inputs, lengths, dt).mean(0)

    def _in_chunks(self, inputs: Tensor, lengths: Tensor | None, dt: Tensor | None) -> Tensor:
        size = self.frame * max(STEPS_AT_ONCE // (len(inputs) * self.frame), 1)
        state, scores = self.unpacked(self.initial_state(len(inputs))), None
        for start in range(0, inputs.shape[1], size):
            steps, left = slice(start, start + size), None if lengths is None else lengths - start
            found = self._run(inputs[:, steps], left, None if dt is None else dt[:, steps], state)
            if inputs.shape[1] <= size:
                return found
            if scores is None:  # Pieces in a list would need as much again to be joined.
                scores = found.new_empty(*found.shape[:2], inputs.shape[1], found.shape[3])
            scores[:, :, steps] = found
        assert scores is not None
        return scores

    def _in_windows(self, series: Tensor, dt: Tensor | None) -> Tensor:
        """Windows overlap by half, and each counts most in its middle."""
        steps, size = len(series), self.crop if len(series) > WHOLE * self.crop else len(series)
        starts = torch.tensor(
            [*range(0, steps - size, max(size // 2, 1)), steps - size], device=series.device
        )
        taper = (
            torch.hann_window(size + 2, False, dtype=torch.float32, device=series.device)[1:-1, None] + 1e-3
        )
        sums: Any = None
        weights = taper.new_zeros(steps, 1)
        for some in starts.split(max(STEPS_AT_ONCE // size, 1)):
            places = some[:, None] + torch.arange(size, device=series.device)
            scores = taper * self._run(series[places], None, None if dt is None else dt[places], {})
            sums = scores.new_zeros(len(scores), steps, scores.shape[-1]) if sums is None else sums
            sums.index_add_(1, places.flatten(), scores.flatten(1, 2))
            weights.index_add_(0, places.flatten(), taper.repeat(len(some), 1))
        return sums / weights

    def watched(self) -> Any:
        return next(x.layer for x in self.members[0].stages("") if isinstance(x, Recurrent))

    def outputs(
        self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None
    ) -> list[Tensor]:
        """For the first crop of each series."""
        outputs: list[Tensor] = []
        with self.watched().register_forward_hook(lambda _, __, found: outputs.append(found[0][:, 0])):
            for row in range(len(inputs)):
                steps = slice(self.crop if lengths is None else min(self.crop, int(lengths[row])))
                state = self.unpacked(self.initial_state()) if self.causal else {}
                self._run(inputs[None, row, steps], None, None if dt is None else dt[None, row, steps], state)
        return outputs
