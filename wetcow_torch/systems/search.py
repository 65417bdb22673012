"""Choosing a model for a system: linear modes first, then a kind of term, then more of both while it helps.

Every candidate is judged by a free run through all of the records, on their held-out ends. It must also stay
in bounds on an input that is unlike the records and stronger.
"""

import copy
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from wetcow_torch.systems.marquardt import Marquardt, Stretches
from wetcow_torch.systems.modes import TERM_KINDS, Modes
from wetcow_torch.systems.poles import (
    at_rest,
    memory_of,
    resonances,
    with_a_rectified_mode,
    with_another_mode,
)
from wetcow_torch.systems.records import MOST_OWN_STARTS, Records

_MOST_MODES, _MOST_WEIGHTS = 8, 700
_WORTH_IT = 0.8  # of the held-out squared error, which a larger model must get below
# And for each linear mode before any terms are tried. Enough of them can mimic any nonlinearity on a
# periodic input.
_WORTH_A_MODE = 0.6
_SAMPLES, _MOST_SAMPLES = 6000, 2**15  # that a candidate is fitted to, and the final model
_MEMORIES = 7  # in which a wrong start state is forgotten
_SEARCH_SHARE = 0.7  # of the time
_WORTH_A_PRODUCT = 0.6  # over a squash, which can't grow far beyond what it has seen
_SLIGHT = 0.003  # a penalty
_RUNAWAY = 3.0  # times the largest output, measured or of the linear model
_STUCK, _POOR = 0.5, 0.02  # of the linear model's squared error, and of the outputs' variance
# With so much more squared error on the ends than before them, the records are too short to choose by.
_OVERFITTED, _COMMITTEE = 10.0, 8


class Choices(NamedTuple):
    """None leaves one to the held-out ends."""

    modes: int | None = None
    terms: int | None = None
    kind: str | None = None
    penalty: float | None = None


class Candidate(NamedTuple):
    model: Any
    starts: Tensor  # a state for each record, or one for all
    seen: float  # the mean squared errors, in units of the outputs' variance
    held: float
    penalty: float = 1.0


class Search:
    def __init__(
        self,
        records: Records,
        choices: Choices,
        seed: int,
        seconds: float,
        report: Callable[[Candidate], object],
    ) -> None:
        self.records, self.choices, self.report = records, choices, report
        self.generator = torch.Generator().manual_seed(seed)
        self.began, self.seconds, self.cut_short = time.monotonic(), seconds, False
        # A system that remembers for much of a record needs each one's start state. Others can settle.
        self.own_starts, self.settling = len(records.lengths) <= MOST_OWN_STARTS, 0
        self.strange, self.bound = records.strange(_MOST_SAMPLES), math.inf
        self._member: Any = None
        self.closest = math.inf  # that any candidate came to the samples it was fitted to

    def _reach(self, model: Any, starts: Tensor) -> float:
        answers = model(self.strange, starts[:1].expand(self.strange.shape[1], -1))[0]
        return answers.abs().nan_to_num(math.inf).max().item()

    def _has_time(self, share: float = _SEARCH_SHARE) -> bool:
        self.cut_short |= (late := time.monotonic() - self.began > share * self.seconds)
        return not late

    def data(self, samples: int, whole: bool = False) -> Stretches:
        if self.own_starts:
            return self.records.beginnings(max(samples, _MOST_SAMPLES), whole)
        return self.records.spread(samples, whole, self.settling)

    def fitted(
        self,
        model: Any,
        starts: Tensor,
        steps: int,
        penalty: float,
        samples: int = 0,
        whole: bool = False,
        steady: bool = False,
    ) -> Candidate:
        """The best of up to so many steps: on the held-out ends or, if they are fitted too, on everything."""
        data = self.data(samples or max(_SAMPLES, 40 * weights_in(model) // model.head.out_features), whole)
        own = self.own_starts
        starts = starts.clone() if own else starts.new_zeros(data.u.shape[1], starts.shape[1])
        fit, best, slow = (
            Marquardt(model := copy.deepcopy(model), data, starts, own, penalty, max(self.records.lengths)),
            None,
            0,
        )
        fit.fixed_noise = fit.noise() * steady
        for step in range(steps + 1):
            last = step == steps or slow == 3 or not self._has_time(1.0 if whole else _SEARCH_SHARE)
            if step % 3 == 0 or last:
                found = Candidate(
                    model, starts.clone(), *self.records.errors(model, starts, self.settling), penalty
                )
                self.closest = min(self.closest, found.seen)
                if best is None or (
                    _loss(found, whole) < _loss(best, whole) and self._reach(model, starts) <= self.bound
                ):
                    best = found._replace(model=copy.deepcopy(model))
            if last:
                break
            gain = fit.step()
            slow = 3 if gain == 0 else (slow + 1) * (gain < 2e-3)
        assert best is not None
        self.report(best)
        return best

    def linear(self) -> list[Candidate]:
        """With one mode more each, until three in a row do not help."""
        found: list[Candidate] = []
        while len(found) < (self.choices.modes or _MOST_MODES):
            data = self.records.beginnings(4 * _SAMPLES, False) if self.own_starts else self.data(_SAMPLES)
            model, starts = with_another_mode(found[-1].model if found else None, data, self.own_starts)
            if not found:
                model = self._plan_starts(model, data, starts)
            found.append(self.fitted(model, starts, 12, 1.0))
            idle = len(found) - 1 - found.index(_fewest_modes(found))
            if not self.choices.modes and (idle == 3 or not self._has_time()):
                break
        return found

    def _plan_starts(self, model: Modes, data: Stretches, starts: Tensor) -> Modes:
        """The first mode, which is the strongest, shows how long the system remembers."""
        fit = Marquardt(
            model,
            data,
            starts if self.own_starts else starts[:1].expand(data.u.shape[1], -1),
            self.own_starts,
            1.0,
            max(self.records.lengths),
        )
        for _ in range(6):
            fit.step()
        settling, usual = (
            math.ceil(_MEMORIES * memory_of(model)) + 30,
            sorted(self.records.ends)[len(self.records.ends) // 2],
        )
        self.own_starts &= 8 * settling > usual
        self.settling = 0 if self.own_starts else min(settling, usual // 4)
        return model

    def grown(self, old: Candidate, modes: int, terms: int, kind: str) -> tuple[Modes, Tensor]:
        starts = torch.nn.functional.pad(old.starts.unflatten(1, (2, -1)), (0, modes - old.model.modes))
        return old.model.grown(modes, terms, kind, self.generator, self.spare), starts.flatten(1)

    def run(self) -> Candidate:
        """The chosen model, fitted to the held-out ends too. Its ``held`` is from before that."""
        choices, linear = self.choices, self.linear()
        base, plain = [linear[-1]] * 2 if choices.modes else (_fewest_modes(linear), _simplest(linear))
        mean, std, *extremes = self.records.y_scales
        measured = ((torch.stack(extremes) - mean) / std).abs().max().item()
        self.spare, self.bound = (
            plain.model,
            _RUNAWAY * max(self._reach(plain.model, plain.starts), measured, 2),
        )
        best, penalty = plain, 1.0 if choices.penalty is None else choices.penalty
        if choices.kind == "papers":
            best = self.fitted(
                *self.grown(base, choices.modes or max(base.model.modes, 3), 0, "papers"), 90, penalty
            )
        elif choices.kind != "linear" and choices.terms != 0:
            best = self._with_terms(base, penalty)
            overfitted = best.held > max(_OVERFITTED * self.closest, plain.held / _OVERFITTED)
            if choices == Choices() and self.own_starts and overfitted:
                return self._committee(base)._replace(held=best.held)
            best = (
                best
                if choices.kind or choices.terms
                else _simplest(sorted([plain, best], key=lambda x: weights_in(x.model)))
            )
        final = self.fitted(
            best.model, best.starts, 30, best.penalty, _MOST_SAMPLES // best.model.head.out_features, True
        )
        return final._replace(held=best.held)

    def _with_terms(self, base: Candidate, penalty: float) -> Candidate:
        choices = self.choices
        modes, terms = (
            choices.modes or max(base.model.modes, 2),
            choices.terms or 2 + base.model.head.out_features,
        )
        kinds = [choices.kind] if choices.kind else TERM_KINDS
        tried = [self.fitted(*self.grown(base, modes, terms, kind), 24, penalty) for kind in kinds]
        if choices.penalty is None and min(each.seen for each in tried) > _STUCK * max(base.seen, _POOR):
            # The penalty takes the error for noise, and so stifles the terms of a very nonlinear system.
            tried += [self.fitted(*self.grown(base, modes, terms, kind), 60, _SLIGHT) for kind in kinds]
        if not choices.modes and min(each.seen for each in tried) > _STUCK:
            self.spare = with_a_rectified_mode(base.model, self.data(_SAMPLES))
            starts = [self.grown(base, self.spare.modes, terms, kind) for kind in kinds]
            tried += [self.fitted(*each, 60, min(penalty, _SLIGHT)) for each in starts]
        best = min(tried, key=lambda x: _loss(x) * _WORTH_A_PRODUCT ** (x.model.kind == "squash"))
        failures = 0
        if choices.penalty is None:
            tried = [self.fitted(best.model, best.starts, 15, each) for each in (0.03, 1.0)]
            best = min(tried, key=_loss)
        while failures < 2 and self._has_time():
            model = best.model
            sizes = choices.modes or model.modes + 1 - failures, choices.terms or math.ceil(1.5 * model.terms)
            if sizes == (model.modes, model.terms) or weights_in(model) > _MOST_WEIGHTS / 1.5:
                break
            larger = self.fitted(*self.grown(best, *sizes, model.kind), 24, best.penalty)
            best, failures = (larger, 0) if _simplest([best, larger]) is larger else (best, failures + 1)
        return best

    def _committee(self, base: Candidate) -> Candidate:
        """The mean of several small models, side by side in one cell."""
        members: list[Candidate] = []
        while not members or (len(members) < _COMMITTEE and self._has_time(1.0)):
            members.append(
                self.fitted(
                    *self.grown(base, base.model.modes + 2, 8, "squash"), 45, 0.2, whole=True, steady=True
                )
            )
        self._member = min(members, key=_loss).model
        starts = torch.cat([each.starts.unflatten(1, (2, -1)) for each in members], 2).flatten(1)
        return self.fitted(Modes.mean_of([each.model for each in members]), starts, 0, 0.2, whole=True)

    def resonances(self, found: Candidate) -> tuple[np.ndarray, np.ndarray]:
        """At rest under the mean input. Those of a mean of models are its best member's."""
        model = self._member or found.model
        steps = int(min(2 * _MEMORIES * memory_of(model), _MOST_SAMPLES)) + 100
        return resonances(model, at_rest(model, torch.zeros(1, model.cell.input_size), steps)[0])

    def start_for(self, found: Candidate) -> Tensor:
        """The state from which a new record is taken to begin."""
        if self.own_starts:
            return found.starts.mean(0)
        # At rest under the mean input, no input or the usual first one: whichever the records began nearest
        # to.
        data, (mean, std, *_) = (
            self.records.beginnings(self.settling * len(self.records.ends), True),
            self.records.u_scales,
        )
        inputs = torch.stack([0 * mean.float(), (-mean / std).float(), data.u[0].mean(0)])
        states = at_rest(found.model, inputs, 3 * self.settling + 10)
        runs = (found.model(data.u, each.expand(data.u.shape[1], -1))[0] for each in states)
        errors = torch.stack([(each - data.y).square().nansum() for each in runs])
        return states[(errors * errors.new_tensor([1, 2, 2])).argmin()]


def weights_in(model: Any) -> int:
    return sum(each.numel() for each in model.free())


def _loss(found: Candidate, whole: bool = False) -> float:
    """A run that goes astray anywhere counts, even if it is back by the held-out end."""
    return found.seen + found.held / 4 if whole else max(found.held, found.seen / 2) + found.seen / 10


def _fewest_modes(found: list[Candidate]) -> Candidate:
    return min(found, key=lambda each: _loss(each) / _WORTH_A_MODE**each.model.modes)


def _simplest(found: list[Candidate]) -> Candidate:
    """They are in order of size."""
    best = found[0]
    for each in found[1:]:
        best = each if _loss(each) < _WORTH_IT * _loss(best) else best
    return best
