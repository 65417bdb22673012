"""Weights, seeds, devices and export, and one recipe for the estimators and the commands."""

import numpy as np
import onnxruntime
import pytest
import torch
from estimator_kit import both_methods, rhythms, small
from joblib import Parallel, delayed
from series_kit import results_in
from sklearn.metrics import recall_score
from torch.export import Dim

from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData
from wetcow_training.estimators import WetcowClassifier, WetcowRegressor
from wetcow_training.recipe import RECIPES


def rare(count, seed):
    """6% of the series have a faint rhythm in their noise."""
    rng, y = np.random.default_rng(seed), (np.arange(count) % 16 == 0).astype(int)
    wave = np.sin(0.8 * np.arange(30) + rng.uniform(0, 7, (count, 1)))
    return rng.normal(size=(count, 30)) + 0.6 * y[:, None] * wave, y


@both_methods
def test_weights_find_a_rare_class(method):
    (x, y), (new, truth) = rare(480, 0), rare(960, 1)

    def recalls(weights=None, **options):
        model = small(method, max_steps=300, **options).fit(x, y, sample_weight=weights)
        return recall_score(truth, model.predict(new), average=None)

    plain = recalls()
    for weighed in recalls(class_weight="balanced"), recalls(1 + 14 * y):
        assert weighed[0] > 0.6
        assert weighed[1] > plain[1] + 0.15


def test_a_weight_for_each_label_equals_the_same_for_each_series():
    x, y = rare(96, 0)
    named = small("one-pass", class_weight={1: 15, 0: 1, 2: 9}).fit(x, y)  # a fold may lack a class
    same = small("one-pass").fit(x, y, sample_weight=1 + 14 * y)
    np.testing.assert_allclose(named.predict_proba(x), same.predict_proba(x), atol=1e-3)


@both_methods
def test_a_series_of_no_weight_has_no_say(method):
    x, y = rhythms(20)
    alone = small(method).fit(x[:16], y[:16]).predict_proba(x)
    spoilt = np.concatenate([x[:16], 1e4 * x[16:]])
    found = small(method).fit(spoilt, y, sample_weight=np.arange(20) < 16).predict_proba(x)
    np.testing.assert_allclose(found, alone, atol=0.02)


@both_methods
def test_the_regressor_gives_the_weighted_mean_of_like_series(method):
    x, y = np.tile(rhythms(2)[0], (8, 1, 1)), np.repeat([0.0, 10.0], 8)
    model = small(method, WetcowRegressor, max_steps=100).fit(x, y, sample_weight=np.repeat([1, 4], 8))
    assert model.predict(x[:2]) == pytest.approx([8, 8], abs=0.3)


@pytest.mark.parametrize(
    ("options", "weights", "message"),
    [
        ({"class_weight": "even"}, None, "expected balanced"),
        ({"class_weight": {7: 2}}, None, "names '7', but the classes are 0, 1"),
        ({"class_weight": {0: -1}}, None, "0 or more"),
        ({}, [1, -1, 1, 1], "zero or more"),
        ({"device": "abacus"}, None, "device is 'abacus'"),
    ],
)
def test_a_bad_weight_or_device_is_named(options, weights, message):
    with pytest.raises(ValueError, match=message):
        small("trained", **options).fit(*rhythms(4), sample_weight=weights)


@pytest.mark.parametrize(
    ("method", "name", "options"),
    [
        ("one-pass", "ensemble", {"ensemble": 2}),
        ("one-pass", "max_steps", {"max_steps": 2}),
        ("one-pass", "device", {"device": "cuda"}),
        ("one-pass", "ablation", {"model_options": {"ablation": "linear"}}),
        ("one-pass", "layer_options", {"model_options": {"layer_options": {"dt": 2}}}),
        ("trained", "readout", {"model_options": {"readout": "mean"}}),
    ],
)
def test_an_option_with_no_effect_gets_a_warning(method, name, options):
    with pytest.warns(UserWarning, match=f"{name} has no effect"):
        small(method).set_params(**options).fit(*rhythms(4))


@both_methods
def test_verbose_shows_a_bar(method, capsys):
    small(method, verbose=True, max_steps=3).fit(*rhythms(4))
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("layer", ["wetcow", "gru"])
def test_a_seed_holds_under_threads(layer):
    x, y = rhythms(8)
    dropout = {"num_layers": 2, "dropout": 0.3, "bidirectional": False} if layer == "gru" else {}

    def fitted(seed):
        options = {"layer": layer, "layer_options": dropout}
        return (
            small("trained", random_state=seed, max_steps=6, model_options=options).fit(x, y).predict_proba(x)
        )

    expected, state = [fitted(seed) for seed in range(4)], torch.get_rng_state()
    np.testing.assert_array_equal(Parallel(4, prefer="threads")(map(delayed(fitted), range(4))), expected)
    assert torch.equal(torch.get_rng_state(), state)


@both_methods
@pytest.mark.parametrize("options", [{"class_weight": "balanced"}, {"kind": WetcowRegressor}])
def test_the_default_dtype_does_not_matter(method, options):
    x, y = rhythms(20)
    earlier = small(method, **options).fit(x, y, 0.5)
    expected = earlier.predict(x)
    torch.set_default_dtype(torch.float64)
    try:
        np.testing.assert_allclose(earlier.predict(x), expected, atol=1e-5)
        assert small(method, **options).fit(x, y, 0.5).score(x, y) > 0.9
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize(
    ("steps", "timed", "options"),
    [(60, False, {}), (2100, True, {}), (30, False, {"network": "recurrent"})],
)
@pytest.mark.slow
def test_a_fitted_network_exports_from_raw_input_to_scores(steps, timed, options, monkeypatch):
    monkeypatch.setattr(  # Every family of the solved head gets a vote.
        "wetcow_torch.one_pass.series.weighing.vote", lambda scores, _: scores.new_ones(len(scores))
    )

    def batch(count, steps):
        x = torch.tensor(100 + 9 * rhythms(count, steps, 2, seed=steps)[0]).float()
        x[0, :3, 0] = x[1, 7:9, 1] = torch.nan
        return (x, steps - 3 * torch.arange(count), 1 + torch.rand(count, steps))[: 3 if timed else 1]

    example, other = batch(4, steps), batch(3, steps + 37)
    model = small("trained", hidden_size=4, max_steps=3, model_options=options)
    network = model.fit(example[0], [0, 1, 0, 1], example[2].numpy() if timed else None).network_
    axes = [dict.fromkeys(range(min(each.dim(), 2)), Dim.DYNAMIC) for each in example]
    expected = network(*other).detach()
    program = torch.export.export(network, example, dynamic_shapes=axes)
    torch.testing.assert_close(program.module()(*other), expected, atol=1e-4, rtol=1e-4)
    if steps == 60:  # The longer series take the same way and more, and ONNX's exporter is slow.
        return
    if torch.__version__ < "2.11":
        pytest.xfail("its ONNX exporter gives the buffer `mean` and a node one name, or fails on the loop")
    onnx = torch.onnx.export(network, example, dynamic_shapes=axes, verbose=False)
    session = onnxruntime.InferenceSession(onnx.model_proto.SerializeToString())
    (found,) = session.run(
        None, dict(zip(["inputs", "lengths", "dt"], map(torch.Tensor.numpy, other), strict=False))
    )
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("network", "weight"), [("encoder", None), ("encoder", "balanced"), ("recurrent", None)]
)
def test_the_estimator_and_the_command_train_alike(wetcow, monkeypatch, network, weight):
    monkeypatch.setitem(RECIPES, "encoder", RECIPES["encoder"]._replace(steps=(0, 0)))
    x, y = rhythms(50, 12)
    np.savez("waves.npz", x=x, y=y * (np.arange(50) > 20))
    seed = np.random.RandomState(3).randint(2**31 - 1)
    wetcow(
        "fit", "--data.source=waves.npz", "--test=false", "--model.hidden_size=4", "--out=run",
        f"--seed_everything={seed}", f"--model.network={network}", "--trainer.logger=false",
        f"--model.class_weight={weight or 'null'}",
    )  # fmt: skip
    train = ClassificationData.load_from_checkpoint("run").parts.train
    model = WetcowClassifier(
        random_state=3, hidden_size=4, class_weight=weight, model_options={"network": network}
    )
    model.fit(train.inputs.view(-1, 12), train.labels)
    expected = Classifier.load_from_checkpoint("run/last.ckpt").network.state_dict()
    torch.testing.assert_close(model.network_.state_dict(), expected, atol=1e-3, rtol=1e-3)


def test_the_commands_weigh_classes_and_warn_of_an_idle_option(wetcow):
    np.savez("rare.npz", **dict(zip("xy", rare(800, 0), strict=True)))
    for name, weight in ("plain", "null"), ("balanced", "balanced"), ("named", "{1: 10}"):
        wetcow(
            "one-pass",
            "--data.source=rare.npz",
            "--model.hidden_size=256",
            f"--model.class_weight={weight}",
            "--out",
            name,
        )
    plain, balanced, named = (
        results_in(x)[0]["test_balanced_accuracy"] for x in ("plain", "balanced", "named")
    )
    assert balanced > plain + 0.05
    assert named == pytest.approx(balanced, abs=0.02)
    assert Classifier.load_from_checkpoint("named").task.chosen_by == "balanced_accuracy"
    flags = "--model.network=encoder", "--model.readout=mean", "--model.learning_rate=0"
    assert "--model.readout has no effect" in wetcow("fit", "--data.source=rare.npz", *flags, status=2)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("one-pass", {}),
        ("trained", {}),
        ("trained", {"layer": "gru", "solved_head": False}),
        ("trained", {"network": "recurrent"}),
    ],
)
@pytest.mark.parametrize("timed", [False, True])
def test_a_network_takes_nan_at_the_end_as_padding(method, options, timed):
    x, y = rhythms(8, channels=2)
    x = x.astype(np.float32)
    dt = np.random.default_rng(0).uniform(1, 2, (8, 40)).astype(np.float32) if timed else None
    model = small(method, hidden_size=16, max_steps=2, model_options=options).fit(x, y, dt)
    x[0, 20:] = x[1, 30:, 0] = x[2, 5:9] = x[7] = np.nan
    found = model.network_(torch.tensor(x), dt=torch.tensor(dt) if timed else None).detach().softmax(-1)
    np.testing.assert_allclose(found[:7], model.predict_proba(x[:7], dt[:7] if timed else None), atol=1e-4)
    assert found[7].isnan().all()
    with pytest.raises(ValueError, match=r"expected \(batch, steps, 2\)"):
        model.network_(torch.tensor(x[..., :1]))


@pytest.mark.skipif(torch.__version__ < "2.11", reason="its ONNX exporter fails on these networks")
@pytest.mark.slow
def test_an_onnx_graph_of_a_fixed_shape_gives_the_estimators_answers(monkeypatch):
    monkeypatch.setattr("wetcow_torch.one_pass.series.weighing.vote", lambda x, _: x.new_ones(len(x)))
    monkeypatch.setattr("wetcow_training.networks.encoder._BLOCKS", 1)  # The exporter is slow on each loop.
    x, y = rhythms(4)
    model, x = small("trained", hidden_size=8, max_steps=2).fit(x, y), x.astype(np.float32)
    onnx = torch.onnx.export(model.network_, (torch.tensor(x),), verbose=False)
    x[0, 25:] = x[1, 5:9] = np.nan
    (found,) = onnxruntime.InferenceSession(onnx.model_proto.SerializeToString()).run(None, {"inputs": x})
    expected = np.concatenate([model.predict_proba(each[None]) for each in x])
    np.testing.assert_allclose(torch.tensor(found).softmax(-1), expected, atol=1e-3)


def test_an_exported_two_way_gru_gives_no_answer_for_a_padded_series():
    options = {"network": "recurrent", "layer": "gru", "layer_options": {"bidirectional": True}}
    x, y = rhythms(4, 6)
    model = small("trained", max_steps=2, model_options=options).fit(x, y)
    program = torch.export.export(model.network_, (torch.tensor(x),)).module()
    x[0, 4:] = np.nan
    found = program(torch.tensor(x)).detach().softmax(-1)
    assert found[0].isnan().all()
    np.testing.assert_allclose(found[1:], model.predict_proba(x[1:]), atol=1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("export", [torch.export.export, torch.jit.trace])
def test_a_one_pass_network_refuses_to_be_exported(export):
    x, y = rhythms(8)
    with pytest.raises(RuntimeError, match="method='trained'"):
        export(small("one-pass").fit(x, y).network_, (torch.tensor(x),))
