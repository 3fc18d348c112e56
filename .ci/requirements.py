"""Print what mcsim and the named extras require. With --oldest, each lower bound is pinned."""

import argparse
import re
import tomllib
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("extras", nargs="*")
parser.add_argument("--oldest", action="store_true")
arguments = parser.parse_args()

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [project["optional-dependencies"][name] for name in arguments.extras]
for requirement in sorted(set(project["dependencies"]).union(*extras)):
    print(re.sub(r">=([\d.]+)", r"==\1", requirement) if arguments.oldest else requirement)
