"""Draw the picture of docs/your-own-log.md, docs/fit.png. It needs Chromium on the path.

python docs/fit_picture.py
"""

from pathlib import Path

from screenshot import screenshot

import fbc_logs
from fbc_cli.pages.fit import fit_chart

DOCS = Path(__file__).parent

fit = fbc_logs.fit(DOCS.parent / "examples" / "furnace.csv")
screenshot(fit_chart(fit).update_layout(margin={"t": 30}), DOCS / "fit.png", 760, 440)
