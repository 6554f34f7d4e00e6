import functools

import pytest

from fbc_envs.runtime import engine
from fbc_envs.runtime.interpreted import interpreted
from fbc_envs.tasks.model import description, plant


@pytest.fixture
def uncompiled(monkeypatch):
    """Run the kernels as Python: each size of model would take seconds to compile, and these tests take few steps."""
    for module, cached in ((engine, "engine"), (plant, "_stepping"), (description, "_one_period")):
        monkeypatch.setattr(module, "compiled", lambda function, **options: interpreted(function))
        monkeypatch.setattr(module, cached, functools.cache(getattr(module, cached).__wrapped__))
    monkeypatch.setattr(engine, "unchecked", lambda function, *like: function)
