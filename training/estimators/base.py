"""What the estimators share: reading `X`, building and fitting a network, and running it."""

import copy
import numbers
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from sklearn.base import BaseEstimator
from sklearn.utils import check_array, check_random_state, check_scalar
from sklearn.utils.validation import check_is_fitted, validate_data
from torch import Tensor
from tqdm import tqdm

from wetcow_torch.one_pass.series.method import OnePass

from .. import checkpoints
from ..data.examples import Series
from ..data.facts import Facts
from ..data.scattered import end_to_end
from ..files import find_leaks
from ..networks import Design, Network, network_named, new_network
from ..networks.one_pass import FamilyNetwork
from ..plan import plan
from ..predictor import usual_warp
from ..randomness import drawing_from
from ..targets import is_labelled
from ..tasks import Classification, ClassWeight, Task
from . import loop
from .arrays import Given, Layout, as_series
from .holding import HeldOut


class Reading(BaseEstimator):
    """An estimator that takes series. Class attributes stand in for what a pickle from 0.2 lacks."""

    channels_first: bool
    random_state: int | np.random.RandomState | None
    dt_channel: int | str | None = None
    _layout = Layout()
    _fitted_attribute: ClassVar[str] = "network_"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def _seed(self) -> int:
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _training_series(self, X: Any, dt: Any, count: int | None) -> tuple[Series, Layout]:
        part, layout, *_ = as_series(X, dt, self.channels_first, self.dt_channel, None, count)
        if count not in (None, len(part.lengths)):
            raise ValueError(f"X has {len(part.lengths)} series, but y has {count} values. Give one each.")
        return part, layout

    def _remember(self, part: Series, layout: Layout) -> None:
        self.n_channels_, self._timed, self._layout = part.channels, part.dt is not None, layout
        for name in "n_features_in_", "feature_names_in_":
            self.__dict__.pop(name, None)
        if layout.steps is not None:
            self.n_features_in_ = layout.steps
        if layout.step_names:
            self.feature_names_in_ = np.array(layout.step_names, object)

    def _new_series(self, X: Any, dt: Any, padded: bool = True) -> Given:
        """Series to answer for, checked against the training series."""
        check_is_fitted(self, self._fitted_attribute)
        part, layout, is_table, _ = given = as_series(
            X, dt, self.channels_first, self.dt_channel, self._layout, padded=padded
        )
        steps = getattr(self, "n_features_in_", None)
        if dt is None and is_table and steps not in (None, layout.steps):
            raise ValueError(
                f"X has {layout.steps} features, but {type(self).__name__} is expecting {steps} features "
                "as input. Give series of another length as a list of arrays."
            )
        if (channels := part.channels) != self.n_channels_:
            raise ValueError(
                f"X has {channels} channels, but the training series had {self.n_channels_}. "
                f"Check its axes against channels_first={self.channels_first}."
            )
        if self._timed and part.dt is None:
            if self._layout.only_dt is None:
                raise ValueError(
                    f"The model was fitted with dt, so give dt here too, in the same unit. {DT_ADVICE}"
                )
            part.dt = end_to_end([np.broadcast_to(np.float32(self._layout.only_dt), len(part.values))])
        return given


DT_ADVICE = (
    "To cross-validate, make dt a channel of X and name that in dt_channel, which works with every scorer. "
    "With sklearn.set_config(enable_metadata_routing=True), params={'dt': dt} reaches score and a "
    "step_scorer, but not a scorer that is given by name."
)


class WithNetwork(Reading):
    """An estimator whose model is one of the commands' networks."""

    # With metadata routing on, these reach the methods unasked. Without them a fit or a score would be wrong.
    __metadata_request__fit: ClassVar = {"dt": True, "groups": True}
    __metadata_request__score: ClassVar = {"dt": True}
    __metadata_request__predict: ClassVar = {"dt": True}

    hidden_size: int | None
    max_steps: int | None
    ensemble: int
    model_options: Mapping[str, object] | None
    device: str | torch.device | None = None
    verbose = False
    network_: Any
    _task: Any

    def _targets(self, y: Any, **checks: Any) -> np.ndarray:
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        if np.ma.is_masked(y):
            raise ValueError(f"y has {np.ma.count_masked(y)} masked values. Leave those series out.")
        return validate_data(BaseEstimator(), y=y, **checks)  # It would drop our own feature names.

    def _given_options(self) -> dict[str, Any]:
        """The options of a design that the user has set."""
        given: dict[str, Any] = {}
        if self.hidden_size is not None:
            given["hidden_size"] = count_of("hidden_size", self.hidden_size)
        if count_of("ensemble", self.ensemble) > 1:
            given["ensemble"] = int(self.ensemble)
        if unknown := set(self.model_options or ()) - set(Design._fields):
            raise TypeError(
                f"model_options names {min(unknown)!r}; expected some of {', '.join(Design._fields[2:-1])}."
            )
        return given | dict(self.model_options or {})

    def _fit_network(
        self,
        name: str,
        part: Series,
        task: Task,
        held: HeldOut | None = None,
        keep_all: bool = False,
        **options: Any,
    ) -> Network:
        """A fitted network. `part` is what has weight, and `options` are the estimator's own arguments."""
        options = {"network": name} | options | self._given_options()
        name = options["network"] = "families" if options["network"] == "one-pass" else options["network"]
        kind = network_named(name, task.over)
        for option in kind.idle_options(options):
            warn_of_no_effect(option, f"the {name} network" if kind.config else "the one-pass network")
            del options[option]
        steps = -1 if self.max_steps is None else count_of("max_steps", self.max_steps)
        _warn_of_leaks(part)
        facts, seed = Facts.of(part, type(task), part.targets.names), self._seed()
        given = {"model": options, "trainer": {"max_steps": steps}}
        design = Design(**plan(facts, given).model)._replace(
            usual_warp=options.get("usual_warp", usual_warp(task))
        )
        with drawing_from(torch.Generator().manual_seed(seed), modules_too=kind.config is not None):
            network, design = new_network(design)
        if isinstance(network := network.float(), FamilyNetwork):
            for option, used in ("max_steps", steps > 0), ("device", str(self.device) not in ("None", "cpu")):
                if used:
                    warn_of_no_effect(option, "the one-pass network")
            total = OnePass.hearings(part.size)
            with tqdm(desc="One pass", total=total, unit="series", disable=not self.verbose) as bar:
                network.fit(part, task, design.num_classes, seed, bar.update, keep_all)
        else:
            network.check_trainable("rows", part)
            device, facts = self._device(), facts._replace(shortfall=network.adapt_to(part, task))
            loop.train(
                network, task, design, plan(facts, given), part, seed, device, bool(self.verbose), held
            )
        return network.eval()

    def _own_task(self) -> Task:
        """It gives the answers in the targets' own units."""
        return self._task

    def _output_names(self) -> list[Any]:
        return self.classes_.tolist() if hasattr(self, "classes_") else self.network_.design.class_names

    def _channel_names(self) -> list[str]:
        names, channel = list(self._layout.channel_names), self.dt_channel
        if names and channel is not None:
            names.remove(channel if isinstance(channel, str) else names[channel])
        return names

    def save(self, path: str | Path) -> None:
        """Write the fitted model as a checkpoint for the commands' `--ckpt_path`. Loading it runs no code.

        To use the estimator itself again, pickle it.
        """
        check_is_fitted(self, "network_")
        if (design := self.network_.design) is None:
            raise ValueError("This model was fitted before version 0.4, and lacks its options. Fit it again.")
        task, layout = self._own_task(), self._layout
        regular = layout.only_dt and design.layer not in ("gru", "lstm")  # so that files need no times
        options = checkpoints.plain(design._replace(timed=design.timed and not regular)._asdict())
        del options["usual_warp"]
        rate = layout.rate or (1 / layout.only_dt if layout.only_dt and layout.dt_unit == "seconds" else None)
        facts = {"channel_names": self._channel_names(), "rate": rate, "steps": layout.steps}
        weights = self.network_.state_dict(prefix="network.") | task.state_dict(prefix="task.")
        stored = checkpoints.Checkpoint(
            options, {"task": task.name}, checkpoints.plain(facts), weights, task.name
        )
        checkpoints.save(checkpoints.content(stored), Path(path).expanduser())

    def _dt_to_score_with(self, dt: Any) -> Any:
        """A score that raises becomes NaN in a search, which then keeps its first candidate."""
        layout = self._layout
        if (
            dt is not None
            or self.dt_channel is not None
            or not getattr(self, "_timed", False)
            or layout.only_dt
        ):
            return dt
        usual = self._on_device()[0].get_buffer("usual_dt").item()
        warnings.warn(
            f"The model was fitted with dt, but score has none, so it takes the usual {usual:g} for every "
            f"sample. That can lower the score. {DT_ADVICE}",
            stacklevel=3,
        )
        return np.timedelta64(round(usual * 1e9), "ns") if layout.dt_unit == "seconds" else usual

    def _device(self) -> torch.device:
        try:
            return torch.empty(0, device=self.device or "cpu").device
        except (AssertionError, RuntimeError, TypeError) as error:
            raise ValueError(
                f"device is {self.device!r}, which torch can't use here ({error}). Try 'cpu'."
            ) from error

    def _on_device(self) -> tuple[Network, torch.device]:
        """`network_` itself stays on the CPU, so that a pickle opens on any machine."""
        network: Network = self.network_
        if not network.config or (device := self._device()).type == "cpu":
            return network, network.std.device
        return copy.deepcopy(network).to(device), device


def _warn_of_leaks(part: Series) -> None:
    targets = part.targets
    labels = targets.values.double().where(is_labelled(targets.values), torch.nan).numpy()
    if leaks := find_leaks(part.values, part.lengths.numpy(), labels, targets.numeric):
        warnings.warn(
            f"y can be read off {leaks[0].describe()} of X, counting from 1. If that is a marker or a copy "
            "of y, leave it out.",
            stacklevel=5,
        )


def weighing(
    task: Classification, class_weight: ClassWeight, classes: np.ndarray, complete: bool = False
) -> Classification:
    names = {label: str(label) for label in classes.tolist()}
    if isinstance(class_weight, Mapping):
        # A fold may lack a class. As in scikit-learn, a weight for it is a mistake only if another has none.
        complete = complete or names.keys() <= class_weight.keys()
        class_weight = {
            names.get(key, key): x for key, x in class_weight.items() if key in names or not complete
        }
    task.weigh_classes(class_weight, list(names.values()))
    return task


def warn_of_no_effect(option: str, where: str) -> None:
    warnings.warn(f"{option} has no effect on {where}, and is ignored.", stacklevel=4)


def count_of(name: str, value: int) -> int:
    if isinstance(value, bool):  # which scikit-learn would take for 0 or 1
        raise TypeError(f"{name} must be an integer, but got {value!r}.")
    return int(check_scalar(value, name, numbers.Integral, min_val=1))


def weights_of(sample_weight: Any, count: int) -> Tensor | None:
    """A weight for each of so many series, or None if they are all the same."""
    if sample_weight is None:
        return None
    given = np.ma.filled(sample_weight, 0) if np.ma.is_masked(sample_weight) else sample_weight
    weights = check_array(given, dtype=np.float64, ensure_2d=False, input_name="sample_weight")
    if weights.shape != (count,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}; expected ({count},), one for each series."
        )
    if weights.min() < 0 or not weights.any():
        raise ValueError(
            f"sample_weight runs from {weights.min():g} to {weights.max():g}; "
            "expected weights of zero or more, not all zero."
        )
    return None if weights.min() == weights.max() else torch.from_numpy(weights / weights.max()).float()


def groups_of(groups: Any, count: int) -> Tensor | None:
    """A number for the subject of each of so many series."""
    if groups is None:
        return None
    if (given := np.asarray(groups)).shape != (count,):
        raise ValueError(f"groups has shape {given.shape}; expected ({count},), a subject for each series.")
    names, numbers = np.unique(given.astype(str) if given.dtype == object else given, return_inverse=True)
    if len(names) == 1:
        warnings.warn("groups names one subject, so none can be left out, and it is ignored.", stacklevel=4)
    return torch.from_numpy(numbers)


def finite(scores: Tensor) -> Tensor:
    if not scores.isfinite().all():
        raise ValueError("The scores overflow: X is far outside the training range. Look for another unit.")
    return scores
