import socket
import sqlite3
import sys
import threading
import traceback

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend

from fbc_envs import InputError
from tuning import Objective, tune
from tuning.studies.storage import storage_at

SECRET = "s3cr3t-w0rd"


def run(storage, trials=3):
    return tune(Objective("SolarBedServo", "pi", episodes=1), trials=trials, study="s", storage=storage)


def test_optuna_alone_opens_the_journal_and_the_database(tmp_path):
    journal, url = tmp_path / "new" / "a.journal", f"sqlite:///{tmp_path}/new/a.db"
    best = run(journal).params
    assert run(url).params == best
    for storage in (optuna.storages.JournalStorage(JournalFileBackend(str(journal))), url):
        assert optuna.load_study(study_name="s", storage=storage).best_params == best


def test_a_line_torn_by_a_kill_loses_no_trial(tmp_path):
    journal = tmp_path / "a.journal"
    before = run(journal).study.trials
    with journal.open("ab") as file:
        file.write(b'{"op_code":4,"worker_')
    after = run(journal, 5).study.trials
    assert after[:3] == before and len(after) == 5


def test_a_study_waits_while_the_database_is_locked(tmp_path):
    url = f"sqlite:///{tmp_path}/a.db"
    run(url, 1)
    other = sqlite3.connect(tmp_path / "a.db", check_same_thread=False)
    other.execute("BEGIN EXCLUSIVE")
    threading.Timer(5.5, other.close).start()  # SQLite gives up after 5 s by default.
    assert run(url).trials == 3


@pytest.mark.parametrize(("form", "message"), [("{}", "no Optuna journal"), ("sqlite:///{}", "not a database")])
def test_another_kind_of_file_is_refused_and_kept(tmp_path, form, message):
    file = tmp_path / "log.csv"
    file.write_text("time,temperature\n0,850")
    with pytest.raises(InputError, match=message):
        run(form.format(file))
    assert file.read_text() == "time,temperature\n0,850"


def test_a_worker_that_cannot_see_the_file_says_so(tmp_path):
    with pytest.raises(InputError, match="PostgreSQL"):
        storage_at(tmp_path / "elsewhere.journal").open(create=False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:{secret}@127.0.0.1:{port}/db",
        "postgres://me@127.0.0.1:{port}/db?password={secret}",
        "postgresql://me:a/b:{secret}@127.0.0.1:{port}/db",
        "postgresql://me:a@{secret}@127.0.0.1:{port}/db",
        "postgresql://me:{secret}@127.0.0.1:port/db",
        "postgresql:/me:{secret}@127.0.0.1:{port}/db",
        "postgress://me:{secret}@127.0.0.1:{port}/db",
        "me:{secret}@127.0.0.1:{port}/db",
    ],
)
def test_a_refusing_database_or_a_mistyped_url_is_an_error_without_the_password(url, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"database|URL|module") as refusal:
            run(url.format(secret=SECRET, port=held.getsockname()[1]))
    assert SECRET not in "".join(traceback.format_exception(refusal.value)) + caplog.text
    assert not list(tmp_path.iterdir())


def test_a_silent_database_is_given_up(monkeypatch):
    pytest.importorskip("psycopg")
    monkeypatch.setattr("tuning.studies.storage.CONNECT_SECONDS", 2)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(InputError, match="timeout"):
        run(f"postgresql://me@127.0.0.1:{silent.getsockname()[1]}/db")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on a file's size")
def test_a_journal_that_cannot_grow_is_named_and_goes_on_once_it_can(tmp_path):
    import resource

    journal, limits = tmp_path / "a.journal", resource.getrlimit(resource.RLIMIT_FSIZE)
    before = run(journal).study.trials
    resource.setrlimit(resource.RLIMIT_FSIZE, (journal.stat().st_size + 700, limits[1]))
    try:
        with pytest.raises(InputError, match=r"cannot write .*a\.journal: File too large"):
            run(journal, 6)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    after = run(journal, 6).study.trials
    assert after[:3] == before and [trial.state.name for trial in after] == ["COMPLETE"] * 6


@pytest.mark.parametrize("sampler", ["tpe", "cmaes"])
def test_added_trials_count_but_their_unchecked_values_do_not_win(tmp_path, sampler):
    objective = Objective("SolarBedServo", "pi", episodes=1)
    study = run(tmp_path / "a.journal").study
    first = study.trials[0]
    for names in (["kp", "ti"], ["kp"]):
        params, spans = ({name: each[name] for name in names} for each in (first.params, first.distributions))
        study.add_trial(optuna.trial.create_trial(params=params, distributions=spans, value=0.0))
    tuned = tune(objective, trials=16, polish=2, sampler=sampler, study="s", storage=tmp_path / "a.journal")
    assert tuned.trials == len(tuned.study.trials) == 16 and any("add_trial" in each for each in tuned.warnings)
    assert tuned.train.cost == objective.measure(tuned.params).cost <= first.value
