"""What runs without Lightning agrees with what runs with it."""

from pathlib import Path

import pytest
import torch

from wetcow_training.data import ClassificationData
from wetcow_training.data.split_data import SplitData
from wetcow_training.models import MODELS
from wetcow_training.predictor import Predictor

STORED = Path(__file__).parents[1] / "compat" / "format-2"
PREDICT = ["predict", f"--ckpt_path={STORED / 'best.ckpt'}", f"--data.source={STORED / 'series.npz'}"]


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("classification", {"num_classes": 2, "class_weight": "balanced", "learning_rate": {"wetcow": 0.1}}),
        ("classification", {"num_classes": 2, "per_step": True, "layer": "gru", "frame": 4}),
        ("regression", {"num_classes": 1, "network": "encoder", "ensemble": 2}),
    ],
)
def test_a_predictor_is_its_model(task, options):
    options = {"input_size": 3, "hidden_size": 8, **options}
    model, predictor = MODELS[task](**options).eval(), Predictor(task, **options).eval()
    assert predictor.hparams == dict(model.hparams)
    predictor.load_state_dict(model.state_dict())
    inputs = torch.randn(2, 20, 3)
    assert torch.equal(predictor(inputs), model(inputs))


def test_split_data_stores_what_the_data_module_does():
    plain, module = (kind(STORED / "series.npz", split_seed=3) for kind in (SplitData, ClassificationData))
    assert plain.hparams == dict(module.hparams)
    assert plain.state_dict() == module.state_dict()


def test_a_subclass_of_the_data_module_keeps_its_own_options():
    class Own(ClassificationData):
        def __init__(self, noise=0.5):
            super().__init__(batch_size=7)

    assert Own().hparams.items() >= {"noise": 0.5, "batch_size": 7}.items()


def test_predict_answers_alike_whichever_parser_reads_its_options(wetcow):
    wetcow(*PREDICT, "--out=plain.csv")
    Path("options.yaml").write_text("out: config.csv\nmodel: {hidden_size: 6}")
    wetcow(*PREDICT, "--config=options.yaml")
    wetcow(*PREDICT, "--out=trainer.csv", "--trainer.accelerator=cpu")
    assert len({Path(f"{name}.csv").read_text() for name in ("plain", "config", "trainer")}) == 1


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--data.window=wide", "`wetcow predict --help` lists the options"),
        ("--thread=1", "`wetcow predict --help` lists the options"),
        ("--model.hidden_size=7", "was trained with hidden_size 6"),
        ("--trainer.accelerator=abacus", "the trainer options can't be used"),
        ("--seed_everything=-1", "the seed is -1"),
    ],
)
def test_predict_refuses(wetcow, flag, words):
    assert words in wetcow(*PREDICT, flag, status=2)
