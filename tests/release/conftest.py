"""What a release promises is recorded in `recorded/`. FBC_RECORD=1 writes a missing record, and changes none."""

import json
import os
from pathlib import Path

import pytest

RECORDED = Path(__file__).parent / "recorded"


@pytest.fixture
def recorded():
    def read(name, today):
        path = RECORDED / f"{name}.json"
        if os.environ.get("FBC_RECORD") and not path.exists():
            lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in today.items())
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
        return json.loads(path.read_text(encoding="utf-8"))

    return read
