"""The tasks by name, for the modules that `tasks.py` itself imports."""

from typing import Literal

TaskName = Literal["classification", "regression"]
# Whether the readers are to take each task's labels as classes or as numbers.
READ_AS: dict[str, Literal["classification", "regression"]] = {
    "classification": "classification",
    "regression": "regression",
}
