"""From the data's facts and the user's options to a plan, for the commands and the estimators alike."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from . import recipe
from .data.facts import Facts
from .errors import InputError
from .networks import LAYER_NAMES, network_named
from .recipe import RECIPES

Sections = Mapping[str, Any]  # options, laid out as in a config
_FIXED = "input_size", "num_classes", "timed", "per_step"  # The other facts only guide the defaults.


class Plan(NamedTuple):
    """Each section has the options that were given, and the defaults that differ from the signatures'."""

    data: dict[str, Any]
    model: dict[str, Any]  # with the data's facts
    trainer: dict[str, Any]


def merged(defaults: Any, given: Any, name: str = "") -> Any:
    """Mappings merge at every depth. Anything else replaces its default, and so does an empty `augment`."""
    if not (isinstance(defaults, Mapping) and isinstance(given, Mapping)) or (
        name == "augment" and not given
    ):
        return given
    if name == "layer_options":  # What is given for all layers beats a default for one.
        defaults = {
            key: {k: x for k, x in own.items() if k not in given} if key in LAYER_NAMES else own
            for key, own in defaults.items()
        }
    return {**defaults, **{key: merged(defaults.get(key), x, key) for key, x in given.items()}}


def plan(facts: Facts, given: Sections) -> Plan:
    """It reads nothing, and changes neither argument."""
    known, options = facts.as_options(given.get("data", {}).get("crop")), given.get("model", {})
    for name in _FIXED:
        if options.get(name, known[name]) != known[name]:
            raise InputError(
                f"the model's options give {name} {options[name]!r}, but for these data it is {known[name]}. "
                "Leave it out."
            )
    own = None
    if facts.series:
        name = options.get("network") or ("recurrent" if options.get("readout") else "encoder")
        own = RECIPES.get(network_named(name, facts.task.over).config or "")
    usual = merged({"data": {}, "model": known, "trainer": {}}, own.options if own else {})
    if augment := usual["model"].get("augment"):
        usual["model"]["augment"] = {k: x * (k in facts.task.unchanged_by) for k, x in augment.items()}
    settled = merged(usual, given)
    found = Plan(*(dict(settled[section]) for section in Plan._fields))
    if given.get("test") is False and given.get("data", {}).get("join_validation") is None:
        found.data["join_validation"] = 0.0  # Settings are chosen by the score of the finished model.
    if own and own.steps:
        _size_run(found, facts, own.steps)
    return found


def _size_run(plan: Plan, facts: Facts, limits: tuple[int, int]) -> None:
    """Fill in the batch size and the run's length, where they are not given."""
    (data, model, trainer), lengths = plan, facts.lengths
    if facts.task.over == "steps":
        crop = model["typical_steps"]
        batch = data.get("batch_size") or recipe.crops_in_batch(crop, facts.typical_segment)
        batches = recipe.batches_of_crops(lengths, crop, batch)
        steps = recipe.crop_steps(batches, batch * crop, limits)
    else:
        batch = data.get("batch_size") or recipe.batch_size(lengths)
        batches = math.ceil(len(lengths) / batch)
        steps = recipe.training_steps(lengths, batch, limits, facts.shortfall)
    data["batch_size"], most = batch, trainer.get("max_steps", -1)
    if trainer.get("max_epochs") in (None, -1):
        trainer["max_epochs"] = recipe.epochs_for(steps, batches) if most == -1 else -1
    epochs = trainer["max_epochs"] if most == -1 else most // batches
    trainer.setdefault("check_val_every_n_epoch", recipe.epochs_between_validations(epochs))
