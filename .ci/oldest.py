"""Prints a constraint for pip that pins each dependency to the lowest version declared."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + [
    item for name in extras.keys() - {"all", "dev"} for item in extras[name]
]:
    print(re.sub(r"\[.*\]|,<.*", "", requirement).replace(">=", "=="))
