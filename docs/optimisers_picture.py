"""Draw docs/optimisers.png by running the walk-through of docs/optimisers.md. It needs Chromium on the path.

python docs/optimisers_picture.py
"""

import contextlib
import re
import tempfile
from pathlib import Path

from screenshot import screenshot

PAGE = Path(__file__).resolve().with_name("optimisers.md")

code, names = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[0], {}
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    exec(code, names)
screenshot(names["samplers"].figure(names["result"]), PAGE.with_suffix(".png"), 860, 400)
