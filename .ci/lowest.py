"""Print the lowest allowed release of each package in the extras that are named."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
needs = {n for extra in sys.argv[1:] for n in project["optional-dependencies"][extra]}
print(*sorted(need.replace(">=", "==") for need in needs if ">=" in need))
