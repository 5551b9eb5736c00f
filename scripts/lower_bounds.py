"""Print the oldest releases that pyproject.toml allows, as requirements for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["mpich"]:
    name, bound = requirement.split(">=")
    print(f"{name}=={bound}")
