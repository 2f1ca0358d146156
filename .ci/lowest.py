"""Print pip constraints that pin each dependency to the lowest version pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
for group in [project["dependencies"], *project["optional-dependencies"].values()]:
    for requirement in group:
        if ">=" in requirement:
            print(requirement.partition(",")[0].replace(">=", "=="))
