"""One plan for the commands and the estimators: merging, facts, safe augmentation and weights."""

import copy
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from estimator_kit import spells
from hypothesis import given, settings
from hypothesis import strategies as st

from wetcow_training.classifier import Classifier
from wetcow_training.data.facts import Facts
from wetcow_training.estimators import WetcowClassifier, WetcowRegressor, WetcowStepClassifier
from wetcow_training.networks import Design
from wetcow_training.plan import merged, plan
from wetcow_training.recipe import RECIPES
from wetcow_training.targets import Targets
from wetcow_training.tasks import StepClassification, StepRegression

STEPS = Facts(StepClassification, ["a", "b"], 2, torch.full((9,), 500), typical_segment=50)
TREES = st.recursive(st.integers(), lambda x: st.dictionaries(st.sampled_from("abc"), x), max_leaves=8)
QUICK = "--trainer.max_steps=1", "--trainer.logger=false", "--model.hidden_size=4", "--out=run"


def leaves(tree, path=()):
    if not isinstance(tree, dict):
        return {path: tree}
    return {key: x for name, each in tree.items() for key, x in leaves(each, (*path, name)).items()}


@settings(max_examples=100, deadline=None, derandomize=True)
@given(TREES, TREES)
def test_what_is_given_wins_and_every_other_default_stays(defaults, options):
    found, before = leaves(merged(defaults, options)), leaves(options)
    assert found.items() >= before.items()

    def untouched(path, tree=options):
        return (
            isinstance(tree, dict)
            and bool(path)
            and (path[0] not in tree or untouched(path[1:], tree[path[0]]))
        )

    assert found.items() >= {path: x for path, x in leaves(defaults).items() if untouched(path)}.items()


@pytest.mark.parametrize(
    ("options", "name", "expected"),
    [
        ({"layer_options": {"backend": "auto"}}, "layer_options", {"backend": "auto", "time_scale": 16}),
        ({"layer_options": {"wetcow": {"bias": False}}}, "layer_options", {"bias": False, "time_scale": 16}),
        ({"layer_options": {"gru": {"time_scale": 3}}}, "layer_options", {"time_scale": 16}),
        ({"layer_options": {"time_scale": 3}}, "layer_options", {"time_scale": 3}),
        ({"learning_rate": {"gru": 1.0}}, "learning_rate", 0.01),
        ({"augment": {"warp": 0}}, "augment", {"warp": 0, "jitter": 0.15}),
        ({"augment": {}}, "augment", {}),
    ],
)
def test_naming_one_option_keeps_the_defaults_beside_it(options, name, expected):
    before = copy.deepcopy((options, RECIPES))
    design = Design(**plan(STEPS, {"model": options}).model).settled()
    wanted = expected if name != "layer_options" else design.layer_options | expected
    assert getattr(design, name) == wanted
    assert (options, RECIPES) == before


def test_the_command_merges_a_flag_with_a_config_and_the_defaults(wetcow):
    np.savez("s.npz", **dict(zip("xy", spells(6, 60, 10), strict=True)))
    Path("own.yaml").write_text("model: {layer_options: {bias: false}, augment: {warp: 0.1}}")
    flags = "--data.source=s.npz", "--config=own.yaml", "--model.layer_options={backend: auto}"
    wetcow("fit", *flags, *QUICK)
    options = Classifier.load_from_checkpoint("run").hparams
    assert options["layer_options"].items() >= {"bias": False, "backend": "auto", "time_scale": 16}.items()
    assert options["augment"] == {"jitter": 0.15, "warp": 0.1}
    assert "already finished" in wetcow("fit", "--config=run/config.yaml", "--out=run")


def test_a_run_from_an_earlier_release_keeps_its_defaults(wetcow):
    np.savez("s.npz", **dict(zip("xy", spells(6, 60, 10), strict=True)))
    flags = "--data.source=s.npz", "--model.layer_options={backend: auto}", *QUICK
    wetcow("fit", *flags)
    record = json.loads(Path("run/run.json").read_text())
    record["options"]["model.layer_options"] = {"backend": "auto"}
    Path("run/run.json").write_text(json.dumps(record))
    assert "holds a run with model.layer_options" in wetcow("fit", *flags, status=2)
    del record["release"]
    Path("run/run.json").write_text(json.dumps(record))
    assert "already finished" in wetcow("fit", *flags)


@pytest.mark.parametrize(
    "fact", [{"num_classes": 7}, {"input_size": 5}, {"timed": True}, {"per_step": False}]
)
def test_a_fact_of_the_data_can_not_be_overruled(fact):
    with pytest.raises(ValueError, match=f"{next(iter(fact))} .*Leave it out"):
        WetcowStepClassifier(max_steps=1, model_options=fact).fit(*spells(2, 60, 10))


def test_numbers_get_no_augmentation_unless_it_is_asked_for(wetcow):
    np.savez("s.npz", x=(x := np.random.default_rng(0).normal(size=(6, 60))), y=x)
    wetcow("fit", "--data.source=s.npz", "--data.task=regression", "--trainer.precision=64-true", *QUICK)
    assert yaml.safe_load(Path("run/config.yaml").read_text())["model"]["augment"] == {"jitter": 0}
    facts = STEPS._replace(task=StepRegression, names=[])
    assert plan(facts, {"model": {"augment": {"jitter": 0.1}}}).model["augment"] == {"jitter": 0.1}


def test_the_model_and_its_design_have_the_same_defaults():
    own = {name: each.default for name, each in inspect.signature(Classifier).parameters.items()}
    assert {name: own.get(name, 0.0) for name in Design._field_defaults} == Design._field_defaults


@pytest.mark.parametrize("causal", [False, True])
def test_a_recording_of_no_weight_has_no_say(causal):
    x, y = spells(5, 100, 10)
    x[3:] *= 1000
    new = [WetcowStepClassifier(causal, max_steps=3, hidden_size=4, random_state=0) for _ in range(2)]
    new[0].fit(x[:3], y[:3], dt=1.0)
    new[1].fit(x, y, dt=np.array([1, 1, 1, 9, 9.0]), sample_weight=[1, 1, 1, 0, 0])
    np.testing.assert_allclose(*(each.predict_proba(x[:1], 1.0) for each in new), atol=1e-5)


def test_steps_of_no_weight_do_not_set_the_scaling():
    x, y = spells(3, 100, 10)
    weights = np.ones(y.shape)
    x[:, 80:], weights[:, 80:] = 1000, 0
    network = WetcowStepClassifier(max_steps=1, hidden_size=4).fit(x, y, sample_weight=weights).network_
    assert network.std.item() == pytest.approx(x[:, :80].std(), rel=1e-5)
    assert 1 / network.change_scale.item() == pytest.approx(
        np.diff(x[:, :80], axis=1).std() / x[:, :80].std(), 0.01
    )


def test_a_series_of_no_weight_has_no_say(wetcow):
    rng = np.random.default_rng(0)
    y, kept = rng.uniform(0.3, 0.9, 20), np.arange(20) % 5 > 0
    x = np.sin(np.outer(y, np.arange(30)))
    new = [WetcowRegressor("one-pass", hidden_size=32, random_state=0) for _ in range(2)]
    new[0].fit(x[kept], y[kept]), new[1].fit(x, np.where(kept, y, 1e9), sample_weight=kept)
    np.testing.assert_allclose(new[0].predict(x), new[1].predict(x), atol=1e-5)

    classes = np.arange(20) % 3
    x[classes == 2] *= 1000
    model = WetcowClassifier("one-pass", hidden_size=32, class_weight={2: 0}).fit(x, classes)
    np.savez("s.npz", x=x, y=classes)
    wetcow("fit", "--data.source=s.npz", "--model.class_weight={2: 0}", *QUICK)
    assert model.network_.std < 1 and Classifier.load_from_checkpoint("run").network.std < 1


def test_an_estimator_warns_of_a_channel_that_copies_the_labels():
    x, y = spells(3, 100, 10, channels=2)
    x[..., 1] = y
    with pytest.warns(UserWarning, match="y can be read off channel 2"):
        WetcowStepClassifier(max_steps=1, hidden_size=4).fit(x, y)


def test_several_numbers_are_judged_each_in_its_own_unit():
    rng = np.random.default_rng(0)
    true = rng.normal(size=(2, 30, 2)) * [1, 100] + [0, 500]
    true[0, :9, 1] = np.nan
    task, scores = StepRegression(2), torch.tensor(rng.normal(size=true.shape)).float()
    task.adapt_to(Targets((labels := torch.tensor(true).float()).flatten(0, 1), "steps"))
    errors = task.answers(scores).numpy() - true
    rmse = np.sqrt(np.nanmean(errors**2, (0, 1)))
    assert task.metrics(task.tally(scores, labels))["rmse"] == pytest.approx(rmse.mean(), rel=1e-4)
    loss, count = task.judge(scores[None], labels, 0.0)
    assert (loss.item(), count) == pytest.approx(
        (np.nansum((errors / np.nanstd(true, (0, 1))) ** 2) / 2, 60), 1e-4
    )
