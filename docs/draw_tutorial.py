"""Draw docs/tutorial.png with the tutorial's own code: `python docs/draw_tutorial.py`."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent

page = (HERE / "tutorial.md").read_text(encoding="utf-8")
steps = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
with tempfile.TemporaryDirectory() as folder:
    for code in steps:
        subprocess.run([sys.executable, "-c", code], cwd=folder, check=True)
    shutil.copy(Path(folder) / "tutorial.png", HERE)
