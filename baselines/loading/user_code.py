"""The old name of `Factory`."""

from typing import Any

from fbc_envs.policies.contract import Factory
from fbc_envs.user_code import is_code, load_object

__all__ = ["instance", "is_code", "load_object"]


def instance(found: Any, task: Any, **settings: float) -> Any:
    return Factory(found, settings)(task) if isinstance(found, type) else found
