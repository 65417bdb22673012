import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import LambdaCallback

from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData
from wetcow_training.errors import InputError
from wetcow_training.networks import LAYERS_OF
from wetcow_training.networks.sizes import count_parameters


def quiet_trainer(**options):
    return Trainer(
        accelerator="cpu",
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        **options,
    )


@pytest.mark.parametrize("layer", LAYERS_OF["recurrent"])
def test_the_width_is_the_nearest_to_the_budget(layer):
    model = Classifier(8, 10, layer, parameter_budget=10_000)
    miss = abs(count_parameters(model) - 10_000)
    assert miss < 300
    step = 2 if layer in ("wetcow", "kuramoto") else 1
    for width in (model.hparams.hidden_size - step, model.hparams.hidden_size + step):
        assert abs(count_parameters(Classifier(8, 10, layer, hidden_size=width)) - 10_000) >= miss


def test_matching_the_budget_leaves_the_seeded_weights_unchanged():
    torch.manual_seed(0)
    matched = Classifier(8, 10, "gru", parameter_budget=3 * 20 * (8 + 20 + 2) + 21 * 10)
    torch.manual_seed(0)
    direct = Classifier(8, 10, "gru", hidden_size=20)
    torch.testing.assert_close(matched.state_dict(), direct.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("layer", ["wetcow", "gru", "lstm"])
@pytest.mark.parametrize("readout", ["final", "mean"])
def test_the_head_reads_the_top_layer_in_both_directions(layer, readout):
    torch.manual_seed(0)
    options = {"num_layers": 2, "bidirectional": True}
    model = Classifier(3, 4, layer, hidden_size=6, readout=readout, layer_options=options)
    inputs = torch.randn(2, 5, 3)
    output, _ = model.network.layer(inputs)
    features = output.mean(1) if readout == "mean" else torch.cat([output[:, -1, :6], output[:, 0, 6:]], 1)
    torch.testing.assert_close(model(inputs), model.network.head(features))


def test_each_layer_takes_its_own_settings():
    settings = {
        "learning_rate": {"gru": 0.1, "lstm": 0.2},
        "readout": {"gru": "mean", "lstm": "final"},
        "layer_options": {"num_layers": 2, "gru": {"num_layers": 3}},
    }
    gru, lstm = (Classifier(3, 4, layer, hidden_size=4, **settings) for layer in ("gru", "lstm"))
    assert (gru.hparams.learning_rate, gru.network.readout, gru.network.layer.num_layers) == (0.1, "mean", 3)
    assert (lstm.hparams.learning_rate, lstm.network.readout) == (0.2, "final")
    assert lstm.network.layer.num_layers == 2


def test_scaling_comes_from_the_training_part_alone():
    data = ClassificationData()
    data.parts.val.inputs.add_(100)
    data.parts.test.inputs.add_(100)
    model = Classifier(8, 10, "gru", hidden_size=4)
    quiet_trainer(max_steps=1).fit(model, data)
    seen = []
    model.network.layer.register_forward_pre_hook(lambda _, args: seen.append(args[0]))
    model(data.parts.train.inputs)
    assert (seen[0].mean().item(), seen[0].std().item()) == pytest.approx((0, 1), abs=1e-5)


def test_the_learning_rate_warms_up_then_follows_a_cosine():
    rates = []
    record = LambdaCallback(
        on_train_batch_start=lambda trainer, *_: rates.append(trainer.optimizers[0].param_groups[0]["lr"])
    )
    model = Classifier(8, 10, "gru", hidden_size=4, learning_rate=0.1)
    quiet_trainer(max_steps=40, callbacks=record).fit(model, ClassificationData())
    assert [rates[step] for step in (0, 1, 2, 21, 39)] == pytest.approx([0.05, 0.1, 0.1, 0.05, 0], abs=2e-4)


def test_metrics_weigh_every_example_equally():
    torch.manual_seed(0)
    data, model = ClassificationData(), Classifier(8, 10, "gru", hidden_size=8, label_smoothing=0.5)
    (scores,) = quiet_trainer().test(model, data, verbose=False)  # Batches of 256 and 104.
    inputs, labels = data.parts.test
    output = model(inputs)
    assert scores["test_accuracy"] == pytest.approx((output.argmax(1) == labels).sum().item() / 360)
    assert scores["test_loss"] == pytest.approx(torch.nn.functional.cross_entropy(output, labels).item())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layer": "rnn"}, "'rnn'; expected one of wetcow, kuramoto, lif, gru, lstm"),
        ({"hidden_size": 7}, "hidden_size 7"),
        ({"layer": "gru", "parameter_budget": 10}, "the smallest gru classifier needs 53"),
        ({"readout": "max"}, "model.readout is 'max'"),
        ({"learning_rate": 0.0}, "model.learning_rate is 0.0"),
        ({"learning_rate": {"gru": 0.1}}, "nothing for wetcow"),
        ({"learning_rate": {"wetcow": 0.1, "GRU": 0.1}}, "names 'GRU'"),
        ({"label_smoothing": 1.0}, "model.label_smoothing is 1.0"),
        ({"layer_options": {"slover": "rk4"}}, "slover"),
        ({"layer_options": {"wetcow": "rk4"}}, "expected a mapping"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        Classifier(8, 10, **options)
