"""A few modes of the layer's own cell, and a linear head that reads them, their terms and the input."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from wetcow_torch.layers.inputs import Steps
from wetcow_torch.layers.wetcow import WetcowCell
from wetcow_torch.solvers import physics
from wetcow_torch.solvers.kinds import RULES
from wetcow_torch.solvers.kinds.kind import RATE_GAIN
from wetcow_torch.solvers.kinds.wetcow import EXCITATION_GAIN
from wetcow_torch.solvers.reference import TorchOps, project, real_matrix, terms_of

TERM_KINDS = "triple", "pair", "squash"
KINDS = (*TERM_KINDS, "linear", "papers")  # The last is the papers' equation, with its coupling and β.
_FADING = 4.0  # the log of how much
_OWN = "excitation", "frequency_offset"
_PAPERS = "log_saturation", "anisotropy", "shear", "depth_offset"


class Slope(NamedTuple):
    """How the next state and the output change with a matrix that multiplies ``inputs``."""

    by_row: Tensor  # (samples, state + outputs, rows)
    inputs: Tensor  # (samples, columns)


class _Cell(WetcowCell):
    def __init__(self, inputs: int, modes: int, terms: int, kind: str) -> None:
        vars(self)["_terms"] = kind
        super().__init__(inputs, 2 * modes, mixing=terms)


class Modes(nn.Module):
    """It works on standardised ``(steps, batch, channels)``.

    Its weights start at zero, and its modes linear.
    """

    def __init__(self, inputs: int, outputs: int, modes: int, terms: int = 0, kind: str = "linear") -> None:
        super().__init__()
        self.kind, self.modes, self.terms = kind, modes, terms
        with torch.device("meta"):  # so that no random number is drawn
            self.cell = _Cell(inputs, modes, terms, kind)
            self.head = nn.Linear(2 * modes + terms + inputs, outputs)
        self.to_empty(device="cpu").float()
        for tensor in self.state_dict().values():
            tensor.zero_()
        self.cell.defaults[-1] = 1
        self.cell.log_saturation.data.fill_(-0.5 if kind == "papers" else -3)

    @property
    def poles(self) -> Tensor:
        """γ + iω of each mode alone."""
        gamma, omega = self.cell._derived().constants[:2]
        return torch.complex(gamma, omega).detach()

    @torch.no_grad()
    def set_modes(self, poles: Tensor, weights: Tensor) -> None:
        """``weights`` is the complex (modes, inputs + 1) that forces them, whose last column is a bias."""
        cell, rate = self.cell, (-poles.real).clamp(1e-4, 0.99)
        cell.defaults[0] = rate.log() / RATE_GAIN
        cell.excitation.copy_(poles.real.clamp(max=0) / (EXCITATION_GAIN * rate))
        cell.frequency_offset.copy_(poles.imag)
        stored = torch.stack([weights.real, weights.imag]) / self.gains[:, None]
        cell.input_weight[:2], self._bias[:2] = stored[..., :-1], stored[..., -1]

    @property
    def gains(self) -> Tensor:
        """From each mode's stored weights to its forcing."""
        return self.cell._derived().input_gains[0].detach()

    @property
    def forcing(self) -> Tensor:
        """The ``weights`` of ``set_modes``."""
        stored = torch.cat([self.cell.input_weight[:2], self._bias[:2, :, None]], -1).detach()
        return torch.complex(*stored) * self.gains[:, None]

    @property
    def _bias(self) -> Tensor:
        assert self.cell.input_bias is not None
        return self.cell.input_bias

    def free(self) -> list[Tensor]:
        """Views of the weights that a fit changes, in the order of ``linearised``'s slopes."""
        cell, planes = self.cell, 2 + (self.kind == "papers")
        found = [
            cell.input_weight[:planes],
            self._bias[:planes],
            *(getattr(cell, x) for x in self._constants),
        ]
        found += [cell.factor_weight, cell.factor_bias, cell.term_weight] if self.terms else []
        found += [cell.coupling] * (self.kind == "papers")
        return [each.data for each in (*found, self.head.weight, self.head.bias)]

    def constrain(self, steps: int) -> None:
        """A mode that rings must fade within a record of so many steps.

        Otherwise modes that ring on from their start can stand in for a periodic input, and learn it by
        heart.
        """
        least = (0.3 * self.cell.frequency_offset.data.abs()).clamp(max=_FADING / steps)
        excitation, unit = (
            self.cell.excitation.data,
            EXCITATION_GAIN * (RATE_GAIN * self.cell.defaults[0]).exp(),
        )
        if self.kind != "papers":
            excitation.copy_((-excitation.abs()).minimum(-least / unit))

    def priors(self) -> list[Tensor]:
        """For each free weight, one over its likely variance. Only the terms are held back."""
        found = [torch.zeros_like(each) for each in self.free()]
        if self.terms:
            found[-5] += 1
            found[-4] += 1
            found[-3] += (self.gains / (-self.poles.real).clamp(1e-3, 1))[:, None] ** 2
            found[-2][:, 2 * self.modes : 2 * self.modes + self.terms] = 1
        return found

    @property
    def _constants(self) -> tuple[str, ...]:
        return _OWN + _PAPERS * (self.kind == "papers")

    def terms_from(self, before: Tensor, u: Tensor) -> Tensor:
        if not self.terms:
            return u[..., :0]
        mixing = physics.Mixing(*self.cell._stored()[-3:])
        return terms_of(RULES[self.cell._kind], before, u, mixing)

    def forward(self, u: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """The output, and the state after each step."""
        states = self.cell(u, state, Steps())[0]
        before = torch.cat([state[None], states[:-1]]) if self.terms else states
        return self.head(torch.cat([states, self.terms_from(before, u), u], -1)), states

    def linearised(self, u: Tensor, before: Tensor) -> tuple[Tensor, list[Slope]]:
        """For (samples, ...) of one step each: the derivative of the next state and the output by the state,
        and by the free weights.

        The rule acts on each mode alone, so two passes of autograd give its derivatives at every step.
        """
        cell, modes, rule, ops = self.cell, self.modes, RULES[self.cell._kind], TorchOps(u.dtype)
        names, weights = (
            list(physics.PHYSICS[cell._kind].stored),
            [getattr(x, "data", x) for x in cell._stored()],
        )
        network, _, mixing = physics.network(cell._kind, weights)
        _, gains, coupling_gain = physics.derive(cell._kind, weights)
        coupling, heard, both = real_matrix(network.coupling), project(u, network), torch.cat([before, u], 1)
        terms, through = u[:, :0], before.new_zeros(len(u), 0, 2 * modes)
        with torch.enable_grad():
            if mixing and rule.terms:
                factors = (both @ mixing.factor_weight.mT + mixing.factor_bias[:, None]).requires_grad_()
                terms = rule.terms.combine(ops, *factors)
                by_factor = torch.autograd.grad(terms.sum(), factors)[0].transpose(0, 1)
                terms = terms.detach()
                through = torch.einsum("sfk,fkn->skn", by_factor, mixing.factor_weight[..., : 2 * modes])
                heard[:, : 2 * modes] += terms @ mixing.term_weight.flatten(0, 1).T
            heard[:, : 2 * modes] += before @ coupling.T
            given = [
                x.contiguous().requires_grad_() for x in (*before.split(modes, 1), *heard.split(modes, 1))
            ]
            stored = {name: list(x.view(-1, modes)) for name, x in zip(names, weights[4:], strict=False)}
            for name in self._constants:
                stored[name] = [row.expand(len(u), -1).requires_grad_() for row in stored[name]]
            constants = physics.PHYSICS[cell._kind].derive(ops, *(x for own in stored.values() for x in own))[
                0
            ]
            after = rule.step(ops, given[:2], given[2:4], given[4], constants, u.new_ones(()))
            leaves = given + [row for name in self._constants for row in stored[name]]
            local = [torch.autograd.grad(x.sum(), leaves, retain_graph=True) for x in after]
        head = self.head.weight.data
        reach = torch.cat([torch.eye(2 * modes), head[:, : 2 * modes]])

        def spread(first: int, count: int) -> Tensor:
            """The slopes by so many of the leaves, side by side."""
            x, y = (torch.cat(each[first : first + count], 1)[:, None] for each in local)
            return reach[:, :modes].repeat(1, count) * x + reach[:, modes:].repeat(1, count) * y

        by_drive, one = spread(2, 2), u.new_ones(len(u), 1)
        by_state, by_input = spread(0, 2), by_drive * gains[0].repeat(2)
        by_all_input = (
            torch.cat([by_input, spread(4, 1) * gains[2]], -1) if self.kind == "papers" else by_input
        )
        slopes = [Slope(by_all_input, u), Slope(by_all_input, one), Slope(spread(5, len(leaves) - 5), one)]
        if mixing:
            by_term = by_drive @ mixing.term_weight.flatten(0, 1)
            by_term[:, 2 * modes :] += head[:, 2 * modes : 2 * modes + self.terms]
            by_state, by_factors = (
                by_state + by_term @ through,
                (by_term[:, :, None] * by_factor[:, None]).flatten(2),
            )
            slopes += [Slope(by_factors, both), Slope(by_factors, one), Slope(by_input, terms)]
        if self.kind == "papers":
            by_state = by_state + by_drive @ coupling
            # A complex weight reaches both parts of the drive. The diagonal has no effect.
            by_x, by_y = (
                x[..., None] * (1 - torch.eye(modes))
                for x in (by_drive * coupling_gain.repeat(2)).chunk(2, -1)
            )
            x, y = before[:, None, None].chunk(2, -1)
            slopes.append(Slope(torch.cat([by_x * x + by_y * y, by_y * x - by_x * y], 2).flatten(2), one))
        by_head = torch.eye(len(reach))[:, 2 * modes :].expand(len(u), -1, -1)
        read = torch.cat([*(x.detach() for x in after), terms, u], 1)
        return by_state, [*slopes, Slope(by_head, read), Slope(by_head, one)]

    def grown(self, modes: int, terms: int, kind: str, generator: torch.Generator, spare: "Modes") -> "Modes":
        """A larger model with the same answers: nothing reads its new modes and terms yet.

        New modes are the later ones of ``spare`` as far as they go, and then random.
        """
        inputs, old, held = self.cell.input_size, self.modes, self.terms
        new = Modes(inputs, self.head.out_features, modes, terms, kind)

        def draw(*shape: int) -> Tensor:
            return torch.randn(shape, generator=generator)

        speed = self.poles.abs().clamp(1e-3, 1).log().mean().add(draw(modes - old)).exp().clamp(max=1.5)
        poles = torch.cat([self.poles, spare.poles[old:], speed * complex(-0.8, 0.6)])
        forcing = torch.cat(
            [self.forcing, spare.forcing[old:], speed[:, None] * draw(modes - old, inputs + 1)]
        )
        new.set_modes(poles[:modes], forcing[:modes])
        kept = torch.cat([torch.arange(old), modes + torch.arange(old)])
        with torch.no_grad():
            read = torch.cat([kept, 2 * modes + torch.arange(held), 2 * modes + terms + torch.arange(inputs)])
            new.head.weight[:, read], new.head.bias[:] = self.head.weight, self.head.bias
            if not terms:
                return new
            cell, width = new.cell, 2 * modes + inputs
            assert cell.factor_bias is not None
            # Nearly powers of one direction each, as most laws are. The first are of the linear outputs.
            directions, linear = draw(terms, width) / math.sqrt(width), new.head.weight[:terms]
            directions[: len(linear)] = torch.cat([linear[:, : 2 * modes], linear[:, -inputs:]], 1)
            directions /= directions.norm(dim=1, keepdim=True).clamp(min=1)
            cell.factor_weight[:] = directions + 0.1 * draw(*cell.factor_weight.shape) / math.sqrt(width)
            cell.factor_bias[:] = 0.5 * draw(*cell.factor_bias.shape)
            if held:
                cell.factor_weight[:, :held] = 0
                cell.factor_weight[:, :held, torch.cat([kept, 2 * modes + torch.arange(inputs)])] = (
                    self.cell.factor_weight
                )
                cell.factor_bias[:, :held] = self.free()[-4]
                cell.term_weight[:, :old, :held] = (
                    self.cell.term_weight * (self.gains / new.gains[:old])[:, None]
                )
        return new

    @staticmethod
    @torch.no_grad()
    def mean_of(members: list["Modes"]) -> "Modes":
        """They have equal sizes, and terms of one kind."""
        modes, terms, inputs = members[0].modes, members[0].terms, members[0].cell.input_size
        count, outputs = len(members), members[0].head.out_features
        new = Modes(inputs, outputs, count * modes, count * terms, members[0].kind)
        new.set_modes(torch.cat([x.poles for x in members]), torch.cat([x.forcing for x in members]))
        for i, each in enumerate(members):
            rows, own = slice(i * modes, (i + 1) * modes), slice(i * terms, (i + 1) * terms)
            state = torch.arange(2 * count * modes).view(2, -1)[:, rows].flatten()
            heard = torch.cat([state, 2 * count * modes + torch.arange(inputs)])
            read = torch.cat(
                [state, 2 * count * modes + torch.arange(count * terms)[own], torch.arange(-inputs, 0)]
            )
            new.cell.factor_weight[:, own, heard] = each.cell.factor_weight
            new.free()[-4][:, own] = each.free()[-4]
            new.cell.term_weight[:, rows, own] = (
                each.cell.term_weight * (each.gains / new.gains[rows])[:, None]
            )
            new.head.weight[:, read] += each.head.weight / count
            new.head.bias.data += each.head.bias / count
        return new
