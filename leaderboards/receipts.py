"""A receipt says that a campaign's job is finished: what it depended on, and which file it left."""

import contextlib
import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from fbc_envs.errors import InputError
from fbc_envs.files import read_json, write_json

VERSION = 1


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


class Receipt(NamedTuple):
    inputs: str
    """A digest of all that the job depended on."""
    product: str
    """A digest of its file."""
    budget: float | None
    """The share of the full effort; None for a copy of a shipped file."""

    @classmethod
    def of(cls, inputs: Any, product: bytes, budget: float | None) -> "Receipt":
        return cls(digest(json.dumps(inputs, sort_keys=True).encode()), digest(product), budget)

    def write(self, path: Path) -> None:
        write_json(path, "receipt", VERSION, self._asdict())

    @classmethod
    def read(cls, path: Path, product: Path) -> "Receipt | None":
        """The receipt, if there is a whole one and it is for the file as that is now."""
        with contextlib.suppress(InputError, KeyError, OSError):
            document = read_json(path, "receipt", VERSION)
            if document["product"] == digest(product.read_bytes()):
                return cls(*(document[name] for name in cls._fields))
        return None
