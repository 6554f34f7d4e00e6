import gc
import json
from dataclasses import dataclass

import pytest

from fbc_cli.main import run

gc.set_threshold(50_000)  # Much of the suite's time goes to Numba, which the collector slows.


@dataclass
class Printed:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def fbc(capsys, tmp_path, monkeypatch):
    """Run the `fbc` command in an empty working directory."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        status = run([str(each) for each in arguments])
        return Printed(status, *capsys.readouterr())

    return call
