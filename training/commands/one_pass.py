"""`wetcow one-pass`."""

import io
import time
from functools import partial
from typing import Any, NamedTuple, cast

import torch
from jsonargparse.typing import PositiveInt

from wetcow_torch import OnePassClassifier

from .. import checkpoints
from ..data import labelled
from ..data.examples import Part, Series
from ..data.loaders import gathered, in_batches
from ..data.sources import is_series_file
from ..data.split_data import SplitData, describe_parts
from ..errors import InputError
from ..networks.one_pass import FamilyNetwork
from ..networks.sizes import count_parameters
from ..outputs import check_folder, output_folder, write_results, write_whole
from ..plan import plan
from ..predictor import Predictor
from ..tasks import Classification, Task
from .config_files import separate_configs
from .parsers import TerseParser, check_seed
from .trained import Trained

_UNUSED = {"order", "batch_size", "join_validation", "per_step", "crop"}
_FOR_SERIES = "hidden_size", "class_weight"


class _Fitted(NamedTuple):
    file: str
    content: dict[str, Any]
    parameters: int
    scores: dict[str, float]
    seconds: float
    task: Task
    picture: bytes = b""


def _parse(args: list[str]) -> tuple[Any, Any, str]:
    parser = TerseParser(
        prog="wetcow one-pass", description="Fit series or images in closed form, with no backpropagation."
    )
    parser.add_argument("--config", action="config", help="A YAML file, or a config's name.")
    parser.add_argument("--out", type=str | None, metavar="DIR", help="A new or empty output folder.")
    parser.add_argument("--threads", type=PositiveInt | None, help="CPU threads; null leaves it to torch.")
    parser.add_argument(
        "--test",
        type=bool,
        default=True,
        help="Turn off while choosing settings: no test set is scored. Either way, validation series are "
        "scored by a fit without them, and the saved model is then fitted to them too.",
    )
    parser.add_argument(
        "--ckpt_path",
        type=str | None,
        help="An earlier one-pass run on series, which is left as it is. The new model knows what it "
        "knew, and learns all of data.source too. Classes may be new.",
    )
    parser.add_class_arguments(SplitData, "data", instantiate=False, skip=_UNUSED)
    parser.add_class_arguments(OnePassClassifier, "model", instantiate=False, skip={"num_classes"})
    parser.add_argument(
        "--model.hidden_size",
        type=PositiveInt | None,
        help="For series, the chains of modes. Options that do not say so are for images.",
    )
    parser.add_argument(
        "--model.class_weight",
        type=str | dict[Any, float] | None,
        help="For series: balanced gives rare classes more weight. Or give a weight for each class.",
    )
    parser.add_argument("--seed_everything", type=int, default=0, help="For series, decides the modes.")
    config = parser.parse_args(args := [arg for some in separate_configs(args) for arg in some])
    check_seed(config.seed_everything)
    series = is_series_file(config.data.source)
    for key, value in config.model.as_dict().items():
        if (key in _FOR_SERIES) != series and value != parser.get_default(f"model.{key}"):
            raise InputError(f"model.{key} is for {'images' if series else 'series'} only. Leave it out.")
    saved = config.clone()
    saved.out = None
    return config, parser.parse_args(args, defaults=False), parser.dump(saved, skip_unset=False)


def _accuracy(model: OnePassClassifier, examples: Part) -> float:
    return (model(examples.inputs).argmax(-1) == examples.labels).double().mean().item()


def _fit_images(config: Any) -> _Fitted:
    data = SplitData(order="image", **config.data.as_dict())
    options = {key: value for key, value in config.model.as_dict().items() if key not in _FOR_SERIES}
    try:
        model = OnePassClassifier(data.num_classes, **options)
    except ValueError as error:
        raise InputError(f"the model options can't be used: {error}") from error

    start = time.perf_counter()
    model.fit(data.parts.train.inputs, data.parts.train.labels)
    seconds = time.perf_counter() - start
    scores = {"val_accuracy": _accuracy(model, data.parts.val)}
    if config.test:
        scores["test_accuracy"] = _accuracy(model, data.parts.test)
    return _Fitted(
        "model.pt",
        model.state_dict(),
        model.weight.numel() + model.bias.numel(),
        scores,
        seconds,
        Classification(),
    )


def _scores(model: Predictor, part: Series, name: str) -> dict[str, float]:
    batches = in_batches(part, torch.arange(part.size))
    scores = gathered((model.network(x.inputs, x.lengths, x.dt) for x in batches), part.size)
    return {
        f"{name}_{key}": x for key, x in model.task.metrics(model.task.tally(scores, part.labels)).items()
    }


def _fit_more(config: Any, flags: Any) -> _Fitted:
    if flags.as_dict().get("model") or not is_series_file(config.data.source):
        raise InputError("--ckpt_path needs series in --data.source, and keeps its own --model options.")
    saved = Trained[Predictor](flags, lambda task: partial(Predictor, task))
    if not isinstance(network := saved.model.network, FamilyNetwork):
        raise InputError(
            f"{config.ckpt_path} was not fitted by wetcow one-pass, so it can't learn more this way."
        )
    recordings, options, start = (
        saved.read_more(config.data.source),
        dict(saved.model.hparams),
        time.perf_counter(),
    )
    old, task = options["class_names"], saved.checkpoint.task
    names = [] if task == "regression" else old + sorted(set(recordings.labels.names) - set(old))
    print(
        f"{len(recordings.values):,} more series{recordings.note}, with {len(names[len(old) :])} new classes."
    )
    options |= {"class_names": names, "num_classes": len(names)} if names else {}
    model = Predictor(task, **options).eval()
    network.fit_more(
        labelled.as_series(recordings, names), model.task, len(names) or 1, config.seed_everything, None
    )
    model.network, seconds, scores = network, time.perf_counter() - start, {}
    saved.model = model
    if config.test and (test := saved.given_data.get("test_source")):
        scores = _scores(model, labelled.as_series(saved.read(test, True), names), "test")
    # No one file holds what it has learnt, so none is named.
    data = {
        key: x for key, x in saved.checkpoint.data_options.items() if key not in ("source", "test_source")
    }
    facts = {key: x for key, x in saved.checkpoint.data_facts.items() if key != "digests"}
    content = checkpoints.content(checkpoints.Checkpoint(options, data, facts, model.state_dict(), task))
    return _Fitted(checkpoints.BEST, content, count_parameters(model), scores, seconds, model.task)


def _fit_series(config: Any) -> _Fitted:
    """A fit is cheap, so after one for the validation score, another takes in the validation series too."""
    from ..reliance import reliance_figure  # Images need no matplotlib.

    data = SplitData(**config.data.as_dict())
    if data.per_step:
        raise InputError(f"{config.data.source} labels each step, which one pass can't. Use wetcow fit.")
    train, val, test = data.parts
    assert isinstance(train, Series) and isinstance(val, Series) and isinstance(test, Series)
    print(f"{describe_parts(data)}\nThe validation series are scored first, and then fitted too.", flush=True)
    chains = config.model.hidden_size and int(config.model.hidden_size)  # a checkpoint holds primitives
    given = {"network": "families", "hidden_size": chains, "class_weight": config.model.class_weight}
    model = Predictor(data.task, **plan(data._facts, {"model": given}).model).eval()
    network = cast(FamilyNetwork, model.network)

    network.fit(train, model.task, data.num_classes, config.seed_everything)
    scores, start = _scores(model, val, "val"), time.perf_counter()
    network.fit(train.followed_by(val), model.task, data.num_classes, config.seed_everything)
    seconds = time.perf_counter() - start
    scores |= _scores(model, test, "test") if config.test else {}
    stored = dict(model.hparams), dict(data.hparams), data.state_dict(), model.state_dict()
    content = checkpoints.content(checkpoints.Checkpoint(*stored, data.task))
    picture, known = io.BytesIO(), data.state_dict()
    reliance_figure(network.method, known["rate"], known["channel_names"]).savefig(
        picture, dpi=120, format="png"
    )
    return _Fitted(
        checkpoints.BEST, content, count_parameters(model), scores, seconds, model.task, picture.getvalue()
    )


def run(args: list[str]) -> None:
    config, flags, saved = _parse(args)
    check_folder(config.out, "one-pass")
    if config.threads is not None:
        torch.set_num_threads(config.threads)
    name, content, parameters, scores, seconds, task, picture = (
        _fit_more(config, flags)
        if config.ckpt_path
        else (_fit_series if is_series_file(config.data.source) else _fit_images)(config)
    )

    seed = config.seed_everything if name == checkpoints.BEST else None  # nothing is drawn for images
    result = {"model": "one-pass", "seed": seed, "parameters": parameters, **scores, "train_seconds": seconds}
    with output_folder(config.out, "one-pass") as folder:
        write_whole(folder / "config.yaml", saved)
        checkpoints.save(content, folder / name)
        if picture:
            write_whole(folder / "reliance.png", picture)
        write_results(folder, [result])
    summary = ", ".join(
        task.describe(scores, part) for part in ("val", "test") if f"{part}_{task.metric}" in scores
    )
    print(
        f"{parameters:,} parameters in {seconds:.1f} s{f': {summary}' * bool(summary)}. Output is in "
        f"{folder}."
    )
