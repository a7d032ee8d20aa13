"""Prints pip constraints that hold each dependency, and each of the users' extras, at its declared floor."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
optional = (requirement for name in ("sim", "files", "cluster", "overview") for requirement in extras[name])
for requirement in (*project["dependencies"], *optional):
    name, floor = re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement).groups()
    print(f"{name}=={floor}")
