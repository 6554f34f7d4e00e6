"""Recognise a database password in what a user typed, so that it reaches no message and no file's name."""

import re

_KEYWORD = r"(?i)((?:password|passwd|pwd)\s*=)"


def redacted(url: str) -> str:
    """The URL without its password, even if it is malformed."""
    return re.sub(r"(?s)^((?:[^:@]*:/+)?[^:@]*):.*@", r"\1:***@", re.sub(rf"{_KEYWORD}[^&]*", r"\1***", url))


def holds_password(text: str) -> bool:
    """Whether this is plainly a URL or a connection string with a password."""
    return bool(re.search(_KEYWORD, text) or re.search(r"(?s)\w\w:/+[^/:@]*:.*@", text))
