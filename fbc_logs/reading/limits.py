"""How much the reader takes, and how much of it it looks at to learn the layout."""

from pathlib import Path

from fbc_envs.errors import InputError

MAX_BYTES = 1_000_000_000
MAX_ROWS = 10_000_000
MIN_ROWS = 20
SAMPLE_ROWS = 400
MOST_IDLE_ROWS = 200_000  # before the first reading


def check_size(size: int, what: str) -> None:
    """Refuse more than `MAX_BYTES`."""
    if size > MAX_BYTES:
        raise InputError(
            f"{what} holds {size / 1e6:,.0f} MB, over the limit of {MAX_BYTES / 1e6:,.0f} MB. "
            "Export fewer columns or a shorter span."
        )


def check_row_count(path: Path) -> None:
    """Refuse a text file of more than `MAX_ROWS` lines."""
    feeds = returns = 0
    with path.open("rb") as file:
        while block := file.read(1 << 22):
            feeds += block.count(b"\n")
            returns += 0 if feeds else block.count(b"\r")
            if max(feeds, returns) > MAX_ROWS:
                raise InputError(f"the file is over the limit of {MAX_ROWS:,} lines. Export a shorter span.")
