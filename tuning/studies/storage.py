"""Where studies are kept: an Optuna journal file or a database, with locks that a killed process cannot leave held."""

import contextlib
import hashlib
import os
import re
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
from optuna.exceptions import StorageInternalError
from optuna.storages import BaseStorage, JournalStorage, RDBStorage

from fbc_envs.errors import InputError
from fbc_envs.files import PathLike
from tuning.passwords import holds_password, redacted
from tuning.studies.journal_file import JournalFile

CONNECT_SECONDS = 4
BUSY_SECONDS = 120
_POLL_SECONDS, _SLOWEST_POLL_SECONDS = 0.002, 0.05
_URL_FORM = "postgresql://USER:PASSWORD@HOST/DATABASE (write @ in a password as %40)"
_JOURNAL_START = b'{"op_code"'


def storage_at(location: PathLike) -> "Storage":
    """The storage that a journal file's path or a database URL names."""
    text = os.fspath(location)
    is_url = "://" in text or re.match(r"(?i)(postgres|mysql|sqlite)[\w+]*:|[^/\\]*:[^/\\]*@", text)
    if not is_url and (holds_password(text) or re.search(r"\b(host|dbname)\s*=.*\s\w+\s*=", text)):
        raise InputError(f"the storage is a list of keywords; write it as a URL like {_URL_FORM}")
    return Database(text) if is_url else Journal(Path(text))


class Storage:
    """A place for studies. It pickles as its address, and `str` gives that without a password."""

    file: Path | None = None

    def open(self, create: bool) -> BaseStorage:
        """Connect. Only the command that starts a study creates anything; its workers do not."""
        raise NotImplementedError

    def close(self) -> None:
        """Drop any connections."""

    def __repr__(self) -> str:
        return str(self.file)

    def _locks(self) -> Path:
        return Path(f"{self.file}.locks")

    @contextlib.contextmanager
    def try_lock(self, name: str) -> Iterator[bool]:
        """Whether this lock was free; if so it is held until the block ends, or the process."""
        lock = filelock.FileLock(self._locks() / hashlib.sha256(name.encode()).hexdigest()[:16])
        with contextlib.suppress(filelock.Timeout):
            lock.acquire(blocking=False)
        try:
            yield lock.is_locked
        finally:
            lock.release()

    @contextlib.contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """Wait for a lock and hold it."""
        pause = _POLL_SECONDS
        while True:
            with self.try_lock(name) as held:
                if held:
                    yield
                    return
            time.sleep(pause)
            pause = min(1.5 * pause, _SLOWEST_POLL_SECONDS)

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the storage's own failures into a short error."""
        yield

    def _prepare_file(self, create: bool) -> None:
        assert self.file is not None
        if not create and not self.file.is_file():
            raise InputError(f"a worker cannot see {self.file}; on a cluster, give --storage a PostgreSQL URL")
        try:
            self.file.parent.mkdir(parents=True, exist_ok=True)
            self.file.open("ab").close()
            self._locks().mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write {self.file}: {error.strerror}") from None


class Journal(Storage):
    file: Path

    def __init__(self, file: Path) -> None:
        self.file = file.resolve()

    def open(self, create: bool) -> BaseStorage:
        with contextlib.suppress(OSError), self.file.open("rb") as file:
            if not _JOURNAL_START.startswith(file.read(len(_JOURNAL_START))):
                raise InputError(f"{self.file} is no Optuna journal; write a SQLite database as sqlite:///PATH")
        self._prepare_file(create)
        try:
            return JournalStorage(JournalFile(self.file))
        except (ValueError, KeyError, TypeError, AssertionError) as error:
            raise InputError(f"the journal {self.file} is damaged ({type(error).__name__}: {error})") from None


class Database(Storage):
    """SQLite, PostgreSQL, or another database that SQLAlchemy reaches, whose locks then hold on one machine only."""

    def __init__(self, text: str) -> None:
        import sqlalchemy

        self._shown = redacted(text)
        self._engine: sqlalchemy.Engine | None = None
        self._locker: sqlalchemy.Connection | None = None
        """The one connection that holds all of PostgreSQL's advisory locks."""
        try:
            url = sqlalchemy.make_url(re.sub(r"^postgres(ql)?://", "postgresql+psycopg://", text))
            if "@" in f"{url.host}{url.database}" and url.get_backend_name() != "sqlite":
                raise ValueError("part of a password would be taken for the host or the database")
        except (sqlalchemy.exc.ArgumentError, ValueError):
            raise InputError(f"the storage is no URL like {_URL_FORM}") from None
        self._kind, self._unnamed = url.get_backend_name(), False
        if self._kind == "sqlite":
            if url.database in (None, "", ":memory:"):
                raise InputError("a study needs a SQLite file, as in sqlite:///studies.db")
            self.file = Path(str(url.database)).resolve()
            self._shown = f"sqlite:///{self.file}"
            url = url.set(database=str(self.file).encode(errors="replace").decode())
            self._unnamed = url.database != str(self.file)
        self._url = url.render_as_string(hide_password=False)
        self._secrets = [str(each) for each in (url.password, url.query.get("password")) if each]

    def __repr__(self) -> str:
        return self._shown

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_engine": None, "_locker": None}

    def _options(self) -> dict[str, Any]:
        if self._unnamed:  # A URL cannot hold a file name that is not UTF-8.
            return {"creator": lambda: sqlite3.connect(str(self.file), BUSY_SECONDS, check_same_thread=False)}
        waits = {"sqlite": {"timeout": BUSY_SECONDS}, "postgresql": {"connect_timeout": CONNECT_SECONDS}}
        return {"connect_args": waits.get(self._kind, {})}

    def open(self, create: bool) -> BaseStorage:
        import sqlalchemy

        if self.file:
            self._prepare_file(create)
        try:
            with self.explained():
                self._engine = sqlalchemy.create_engine(self._url, isolation_level="AUTOCOMMIT", **self._options())
                with self.lock("tables") if create else contextlib.nullcontext():
                    storage = RDBStorage(self._url, self._options(), skip_table_creation=not create)
        except ImportError as error:
            hint = '; in the checkout, run: pip install ".[cluster]"' if "+psycopg:" in self._url else ""
            raise InputError(f"{self} needs the module {error.name}{hint}") from None
        except RuntimeError as error:
            raise InputError(f"{self} was written by another release of Optuna: {error}") from None
        sqlalchemy.event.listen(self._engine, "engine_disposed", lambda _: storage.engine.dispose())
        return storage

    def close(self) -> None:
        if self._locker is not None:
            self._locker.close()
            self._locker = None
        if self._engine is not None:
            self._engine.dispose()

    def _locks(self) -> Path:
        if self.file:
            return super()._locks()
        return Path(tempfile.gettempdir(), f"fbc-locks-{hashlib.sha256(self._shown.encode()).hexdigest()[:16]}")

    @contextlib.contextmanager
    def try_lock(self, name: str) -> Iterator[bool]:
        if self._kind != "postgresql":
            with super().try_lock(name) as held:
                yield held
            return
        assert self._engine is not None
        key = int.from_bytes(hashlib.sha256(f"fbc {name}".encode()).digest()[:7], "big")
        connection = self._locker = self._locker or self._engine.connect()
        held = bool(connection.exec_driver_sql(f"SELECT pg_try_advisory_lock({key})").scalar())
        try:
            yield held
        finally:
            if held and not connection.invalidated:  # Ctrl-C within a query drops the connection, and so its locks.
                connection.exec_driver_sql(f"SELECT pg_advisory_unlock({key})")

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        import sqlalchemy

        try:
            yield
        except (sqlalchemy.exc.SQLAlchemyError, StorageInternalError) as error:
            cause = error.__cause__ if isinstance(error, StorageInternalError) else error
            why = str(getattr(cause, "orig", None) or cause).partition("\n")[0]
            for secret in self._secrets:
                why = why.replace(secret, "***")
            raise InputError(f"cannot use the database {self}: {why}") from None
