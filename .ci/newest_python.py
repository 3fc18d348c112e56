"""Print the path of the newest released CPython on the PATH or among pyenv's."""

import os
import re
import subprocess
import sys
from pathlib import Path

_QUESTION = (
    "import sys; v = sys.version_info; "
    "print(*v[:3]) if sys.implementation.name == 'cpython' and v.releaselevel == 'final' else 0"
)


def _version(python: Path) -> list[int]:
    """Empty for what does not run, such as a pyenv shim for a version that is not selected."""
    try:
        answer = subprocess.run([python, "-c", _QUESTION], capture_output=True, text=True)
    except OSError:
        return []
    return [] if answer.returncode else list(map(int, answer.stdout.split()))


pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
found = [x for folder in folders for x in folder.glob("python3.*")]
pythons = [x for x in found if re.fullmatch(r"python3\.\d+", x.name)]
print(max([Path(sys.executable), *pythons], key=_version))
