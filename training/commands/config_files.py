"""What `--config` can name: a YAML file, or one of the configs that ship with the package."""

from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError


class _EachKeyOnce(yaml.SafeLoader):
    """PyYAML drops all but the last value of a repeated key."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if (name := str(key.value)) in seen:
                raise InputError(
                    f"{self.name}, line {key.start_mark.line + 1}: {name} is given twice. Merge the two."
                )
            seen.add(name)
        return super().construct_mapping(node, deep)


def shipped_configs() -> dict[str, Traversable]:
    entries = sorted(files("wetcow_training.configs").iterdir(), key=lambda entry: entry.name)
    return {entry.name.removesuffix(".yaml"): entry for entry in entries if entry.name.endswith(".yaml")}


def expand_configs(args: list[str], default: str | None) -> list[str]:
    """Replace each config by its content and move it to the front, so that a flag always beats a config."""
    configs: list[Traversable] = []
    flags = []
    remaining = iter(args)
    for arg in remaining:
        flag, equals, value = arg.partition("=")
        if flag in ("-c", "--config"):
            configs.append(_find(value if equals else next(remaining, "")))
        else:
            flags.append(arg)
    if not configs and default:
        configs.append(shipped_configs()[default])
    return [*(f"--config={_read(config)}" for config in configs), *flags]


def _find(config: str) -> Traversable:
    if (path := Path(config).expanduser()).is_file():
        return path
    shipped = shipped_configs()
    if (name := config.removesuffix(".yaml")) not in shipped:
        raise InputError(f"--config is {config!r}; expected a YAML file or one of {', '.join(shipped)}.")
    return shipped[name]


def _read(config: Traversable) -> str:
    # Given bytes, PyYAML honours a byte-order mark and names the file in its errors. jsonargparse does not.
    with config.open("rb") as file:
        try:
            content = yaml.load(file, _EachKeyOnce)
        except yaml.YAMLError as error:
            raise InputError(f"{config} is not valid YAML in UTF-8 or UTF-16: {error}") from error
    if not (content and isinstance(content, dict)):
        raise InputError(f"{config} holds no options; expected sections such as data:, model: and trainer:.")
    return yaml.safe_dump(content, sort_keys=False)
