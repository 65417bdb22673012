"""The options of a model, as one value that needs no Lightning. `Classifier` describes each.

The defaults are what a checkpoint that lacks an option means by it, so they never change: see `recipe.py`.
"""

import math
from typing import Any, Literal, NamedTuple, Self, get_args

from wetcow_torch.layers.ablations import Ablation

from ..errors import InputError
from ..targets import Over
from .layers import LAYER_NAMES, LayerName

Readout = Literal["final", "mean", "summary"]


class Design(NamedTuple):
    input_size: int
    num_classes: int
    layer: LayerName = "wetcow"
    parameter_budget: int | None = 10_000
    hidden_size: Any = None  # settled as an int
    readout: Any = "final"  # settled as a Readout
    learning_rate: Any = 0.003  # settled as a float
    label_smoothing: float = 0.0
    layer_options: Any = None  # settled as a dict
    network: str = "recurrent"
    stride: int = 1
    augment: dict[str, float] | None = None
    ablation: Ablation | None = None
    class_names: Any = None  # settled as a list of strings
    timed: bool = False
    ensemble: int = 1
    typical_steps: int = 100
    per_step: bool = False
    causal: bool = False
    frame: int | None = None
    typical_segment: int = 1
    solved_head: bool = False
    rhythm_bank: bool = False
    usual_warp: float = 0.0  # the task's

    @property
    def over(self) -> Over:
        return "steps" if self.per_step else "series"

    def settled(self) -> Self:
        """Checked, and with this layer's own value of the options that may name several layers."""
        layer, ablations = self.layer, get_args(Ablation)
        if self.ablation is not None and (layer != "wetcow" or self.ablation not in ablations):
            raise InputError(
                f"model.ablation is {self.ablation!r} with layer {layer}; expected the wetcow layer, and one "
                f"of {', '.join(ablations)}."
            )
        for name in "ensemble", "stride", "frame":
            if getattr(self, name) is not None and getattr(self, name) < 1:
                raise InputError(f"model.{name} is {getattr(self, name)}; expected 1 or more.")
        names = [str(name) for name in self.class_names or range(self.num_classes)]
        if len(names) != self.num_classes:
            raise InputError(f"class_names has {len(names)} names; expected {self.num_classes}.")
        rate = _value_for(layer, self.learning_rate, "learning_rate")
        if not 0 < rate < math.inf:
            raise InputError(f"model.learning_rate is {rate}; expected a positive number.")
        if not 0 <= self.label_smoothing < 1:
            raise InputError(f"model.label_smoothing is {self.label_smoothing}; expected 0 or more, below 1.")
        options = _options_for(layer, self.layer_options or {})
        if self.network == "lattice" or self.ablation in ("linear", "near-critical"):
            options.pop("mixing", None)  # which a default may have brought, and these can't have
        return self._replace(
            class_names=names,
            learning_rate=rate,
            readout=_value_for(layer, self.readout, "readout"),
            layer_options=options,
        )


def _value_for(layer: LayerName, value: Any, option: str) -> Any:
    if not isinstance(value, dict):
        return value
    if unknown := [name for name in value if name not in LAYER_NAMES]:
        raise InputError(f"model.{option} names {unknown[0]!r}; the layers are {', '.join(LAYER_NAMES)}.")
    if layer not in value:
        raise InputError(f"model.{option} is {value}, with nothing for {layer}. Add it, or give one value.")
    return value[layer]


def _options_for(layer: LayerName, options: dict[str, Any]) -> dict[str, Any]:
    own = options.get(layer, {})
    if not isinstance(own, dict):
        raise InputError(f"model.layer_options.{layer} is {own!r}; expected a mapping such as {{dt: 0.5}}.")
    return {key: value for key, value in options.items() if key not in LAYER_NAMES} | own
