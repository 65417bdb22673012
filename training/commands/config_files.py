"""What `--config` can name: a YAML file, or one of the configs that ship with the package."""

from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError
from ..plan import merged
from ..recipe import FOR_SERIES, RECIPES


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


def shipped_configs() -> list[str]:
    return sorted([*_shipped_files(), *RECIPES])


def _shipped_files() -> dict[str, Traversable]:
    entries = files("wetcow_training.configs").iterdir()
    return {entry.name.removesuffix(".yaml"): entry for entry in entries if entry.name.endswith(".yaml")}


def separate_configs(args: list[str]) -> tuple[list[str], list[str]]:
    """A flag with each config's content, and the other flags. In that order, a flag beats a config."""
    configs, flags, remaining = [], [], iter(args)
    for arg in remaining:
        flag, equals, value = arg.partition("=")
        if flag in ("-c", "--config"):
            configs.append(config_flag(value if equals else next(remaining, "")))
        else:
            flags.append(arg)
    return configs, flags


def config_flag(config: str, shipped: bool = False) -> str:
    path, name = Path(config).expanduser(), config.removesuffix(".yaml")
    if path.is_file() and not shipped:
        return f"--config={_read(path)}"
    if name in RECIPES:
        return f"--config={yaml.safe_dump(merged(FOR_SERIES, RECIPES[name].options))}"
    if name not in _shipped_files():
        raise InputError(
            f"--config is {config!r}; expected a YAML file or one of {', '.join(shipped_configs())}."
        )
    return f"--config={_read(_shipped_files()[name])}"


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
