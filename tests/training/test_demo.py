"""`wetcow compare` with no arguments, run once: its scores, its files and its TensorBoard logs."""

import contextlib
import io
import json

import pytest
import torch
from matplotlib.image import imread
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import SESSION_START_INFO_TAG, parse_session_start_info_plugin_data

from wetcow_torch import as_complex, theory
from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData
from wetcow_training.main import main


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    home = tmp_path_factory.mktemp("demo")
    with contextlib.chdir(home), contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["compare"]) == 0
    folder = home / "runs" / "compare-1"
    runs = {run["model"]: run for run in json.loads((folder / "results.json").read_text())}
    return folder, runs, printed.getvalue()


def events_of(folder):
    return EventAccumulator(str(folder), {"histograms": 0, "images": 0}).Reload()


def test_every_layer_learns_the_digits_at_one_size(demo):
    _, runs, _ = demo
    assert list(runs) == ["wetcow", "kuramoto", "lif", "gru", "lstm"]
    assert runs["wetcow"]["test_accuracy"] >= 0.96
    for run in runs.values():
        assert run["test_accuracy"] >= 0.85
        assert run["parameters"] == pytest.approx(runs["wetcow"]["parameters"], rel=0.05)


def test_the_results_are_printed_and_plotted(demo):
    folder, runs, printed = demo
    for name, run in runs.items():
        (row,) = (line for line in printed.splitlines() if line.startswith(f"| {name} "))
        assert float(row.split("|")[4]) == pytest.approx(run["test_accuracy"], abs=1e-4)
    assert imread(folder / "comparison.png")[..., :3].std() > 0.05


def test_tensorboard_has_the_curves_and_hyperparameters(demo):
    folder, runs, _ = demo
    events, run = events_of(folder / "gru-seed0"), runs["gru"]
    assert set(events.Tags()["scalars"]) >= {"train_loss", "train_accuracy", "val_loss"}
    assert [event.value for event in events.Scalars("val_accuracy")] == [y for _, y in run["val_curve"]]
    assert events.Scalars("best/test_accuracy")[0].value == run["test_accuracy"]
    content = events.PluginTagToContent("hparams")[SESSION_START_INFO_TAG]
    hparams = parse_session_start_info_plugin_data(content).hparams
    assert (hparams["layer"].string_value, hparams["parameters"].number_value) == ("gru", run["parameters"])


@pytest.mark.parametrize(
    ("layer", "images"),
    [
        ("wetcow", {"adjacency/weight", "adjacency/phase", "dynamics/amplitude"}),
        ("kuramoto", {"adjacency/weight", "adjacency/phase"}),
        ("lif", set()),
    ],
)
def test_figures_are_drawn_before_and_after_training(demo, layer, images):
    events = events_of(demo[0] / f"{layer}-seed0")
    assert set(events.Tags()["images"]) == images
    for tag in images:
        before, after = events.Images(tag)
        assert (before.step, after.step) == (0, events.Scalars("val_loss")[-1].step + 1)
        assert before.encoded_image_string != after.encoded_image_string


def test_the_logged_physics_is_the_models_own(demo):
    folder = demo[0] / "wetcow-seed0"
    events, checkpoint = events_of(folder), torch.load(folder / "best.ckpt", weights_only=True)
    network = Classifier.load_from_checkpoint(folder / "best.ckpt", "cpu").network
    inputs = ClassificationData(**checkpoint["datamodule_hyper_parameters"]).parts.val.inputs[:32]

    def at_best(logged):
        return next(event for event in logged if event.step == checkpoint["global_step"])

    phases = as_complex(network.states(inputs)[0]).angle()
    order = torch.exp(1j * phases).mean(dim=-1).abs().mean().item()
    assert at_best(events.Scalars("dynamics/order_parameter")).value == pytest.approx(order, abs=1e-4)
    criticality = theory.criticality(network.layer.cells[0].mode).clamp(-2, 2)
    histogram = at_best(events.Histograms("dynamics/criticality")).histogram_value
    assert histogram.num == len(criticality)
    assert histogram.sum == pytest.approx(criticality.sum().item(), rel=1e-4)
    assert (histogram.min, histogram.max) == pytest.approx(
        (criticality.min().item(), criticality.max().item())
    )
