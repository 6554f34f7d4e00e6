"""Finds the text encoding of a log from its first bytes."""

import codecs
import re

import charset_normalizer

from fbc_envs.errors import InputError

# UTF-32's marks come first because one of them begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1251", "cp1253", "gb18030", "cp932", "cp949", "big5", "cp1250", "cp1252"]
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")


def find_encoding(head: bytes, stated: str | None) -> tuple[str, bool]:
    """The encoding of a file that starts with `head`, and whether it is only a likely one."""
    encoding = stated or _unicode_form(head)
    text = head.decode(encoding or "latin-1", errors="replace")
    if len(_CONTROL.findall(text)) > 0.02 * len(text) or text.count("\0") > 0.3 * len(text):
        as_stated = f" in {stated}" if stated else ""
        raise InputError(f"the file is binary, not text{as_stated}. Export the log as CSV, TSV, xlsx or .mat.")
    return (encoding, False) if encoding else (_code_page(head), True)


def _unicode_form(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # A log is mostly digits, so in UTF-16 nearly every other byte is zero.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.3 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    text = codecs.getincrementaldecoder("utf-8")(errors="replace").decode(head)
    broken = text.count("\ufffd")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return "utf-8" if broken <= 0.25 * beyond_ascii else None


def _code_page(head: bytes) -> str:
    """The likeliest legacy code page. It touches names and units only, never a number."""
    # A lone accent or degree sign gives a statistical detector nothing to work on.
    if not re.search(rb"[\x80-\xff]{3}", head):
        return "cp1252"
    words = dict.fromkeys(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", head[:20_000]))
    best = charset_normalizer.from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
