"""Studies in real processes: killed, interrupted, side by side, and on a Dask cluster with PostgreSQL."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import optuna
import pytest
from optuna.trial import TrialState

from tuning import Objective, tune
from tuning.studies.session import Plan, open_session
from tuning.studies.storage import storage_at

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
SECRET = "s3cr3t-w0rd"
# A trial that finds `stall` beside this file leaves its process id there, and waits for it to go.
CONTROLLER = """
import os, pathlib, time
from baselines.loop.pid import PI

HERE = pathlib.Path(__file__).parent

class Mine(PI):
    def prepare(self):
        super().prepare()
        print("designing")
        with (HERE / "runs").open("a") as runs:
            runs.write("x")
        while (HERE / "stall").exists() and (HERE / "runs").stat().st_size > int((HERE / "stall").read_text()):
            (HERE / f"{os.getpid()}.pid").touch()
            time.sleep(0.02)
"""


def until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Bench:
    def __init__(self, folder):
        self.folder, self.commands = folder, []
        self.controller = f"{folder}/mine.py:Mine"
        (folder / "mine.py").write_text(CONTROLLER)

    def stall_after(self, trials):
        (self.folder / "stall").write_text(str(trials))

    def stalled(self, count):
        def enough():
            assert all(command.poll() is None for command in self.commands), self.commands[-1].communicate()
            return len(list(self.folder.glob("*.pid"))) >= count

        until(enough)
        return [int(file.stem) for file in self.folder.glob("*.pid")]

    def release(self):
        (self.folder / "stall").unlink()

    def start(self, storage, *options):
        arguments = ["tune", "SolarBedServo", self.controller, "--episodes=1", "--trials=16", "--study=s", "--json"]
        program = (
            "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
            "from fbc_cli.main import main; main()"
        )
        command = [sys.executable, "-c", program, *arguments, f"--storage={storage}", *options]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.commands.append(subprocess.Popen(command, cwd=self.folder, text=True, start_new_session=True, **pipes))
        return self.commands[-1]

    def resume(self, storage):
        return tune(Objective("SolarBedServo", self.controller, episodes=1), trials=16, study="s", storage=storage)


@pytest.fixture
def bench(tmp_path):
    made = Bench(tmp_path)
    yield made
    for command in made.commands:
        command.kill()
        command.wait()


def trials(storage, state=None):
    with contextlib.closing(storage_at(storage)) as place:
        found = optuna.load_study(study_name="s", storage=place.open(create=False)).trials
    return [trial for trial in found if state in (None, trial.state)]


def assert_whole(storage, kept=()):
    found = trials(storage)
    assert [trial.state for trial in found] == [TrialState.COMPLETE] * 16
    assert len({tuple(trial.params.values()) for trial in found}) == 16
    assert all(found[trial.number] == trial for trial in kept)
    objective = Objective("SolarBedServo", "pi", episodes=1)
    assert all(trial.value == objective.measure(trial.params).value for trial in found)


@pytest.fixture(scope="module")
def server():
    """PostgreSQL on a loopback port, asking for a password."""
    pytest.importorskip("psycopg")
    debian = map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin")))  # Debian keeps the server off the path.
    control = shutil.which("pg_ctl") or shutil.which("pg_ctl", path=os.pathsep.join(debian))
    if not control:
        pytest.skip("needs a PostgreSQL server's programs")
    with tempfile.TemporaryDirectory() as name:
        folder, user = Path(name), None
        if os.geteuid() == 0:  # PostgreSQL refuses root.
            user = "nobody"
            shutil.chown(folder, user)

        def run(tool, *arguments):
            command = [Path(control).with_name(tool), "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, capture_output=True)

        (folder / "password").write_text(SECRET)
        run("initdb", "--username=me", "--auth=password", "--pwfile=password", "--no-sync", "-E", "UTF8", "--no-locale")
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        run("pg_ctl", "start", "-w", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k '' -F")
        yield f"postgresql://me:{SECRET}@127.0.0.1:{port}"
        run("pg_ctl", "stop", "-w", "-m", "immediate")


@pytest.fixture
def postgres(server):
    import psycopg

    name = f"db{time.monotonic_ns()}"
    with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"{server}/{name}"


def test_a_killed_study_resumes_to_the_one_that_ran_through(bench, tmp_path):
    journal = tmp_path / "a.journal"
    bench.stall_after(12)
    command = bench.start(journal)
    bench.stalled(1)
    command.kill()
    command.communicate()
    kept = trials(journal, TrialState.COMPLETE)
    assert len(kept) == 12 and len(trials(journal, TrialState.RUNNING)) == 1
    bench.release()
    resumed, whole = bench.resume(journal), bench.resume(tmp_path / "b.journal")
    assert_whole(journal, kept)
    assert [trial.params for trial in resumed.study.trials] == [trial.params for trial in whole.study.trials]


@pytest.mark.parametrize("stop", ["kill", "ctrl-c"])
def test_workers_end_with_their_command_and_no_finished_trial_is_lost(bench, tmp_path, stop):
    storage = f"sqlite:///{tmp_path}/a.db" if stop == "kill" else tmp_path / "a.journal"
    bench.stall_after(5)
    command = bench.start(storage, "--jobs=2")
    bench.stalled(2)
    kept = trials(storage, TrialState.COMPLETE)
    if stop == "kill":
        command.kill()
    else:
        os.killpg(command.pid, signal.SIGINT)
    out, err = command.communicate(timeout=60)  # The pipes stay open while any worker lives.
    assert len(kept) >= 4 and out == ""
    if stop == "ctrl-c":
        assert command.returncode == 130 and "Traceback" not in err and not trials(storage, TrialState.RUNNING)
    bench.release()
    bench.resume(storage)
    assert_whole(storage, kept)


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_commands_share_a_study_and_one_finishes_what_a_killed_one_left(bench, tmp_path, request, kind):
    storage = request.getfixturevalue("postgres") if kind == "postgres" else f"sqlite:///{tmp_path}/a.db"
    bench.stall_after(6)
    first, second = bench.start(storage), bench.start(storage)
    bench.stalled(2)
    assert sorted(trial.user_attrs["seat"] for trial in trials(storage, TrialState.RUNNING)) == [0, 1]
    first.kill()
    first.communicate()
    bench.release()
    assert json.loads(second.communicate(timeout=180)[0])["trials"] == 16
    assert_whole(storage)


@pytest.mark.parametrize("kind", ["journal", "sqlite", "postgres"])
def test_studies_that_start_together_create_the_tables_and_the_first_trial_once(tmp_path, request, kind):
    places = {"journal": tmp_path / "a.journal", "sqlite": f"sqlite:///{tmp_path}/a.db"}
    storage = places.get(kind) or request.getfixturevalue("postgres")
    objective = Objective("SolarBedServo", "pi", episodes=1)
    with ThreadPoolExecutor(4) as pool:
        totals = list(pool.map(lambda _: tune(objective, trials=16, study="s", storage=storage).trials, range(4)))
    assert totals == [16] * 4
    assert_whole(storage)


def test_twenty_commands_on_one_study_hold_a_few_connections_each(postgres):
    import psycopg

    counts = []

    def count():
        with psycopg.connect(postgres) as connection:
            query = "SELECT count(*) - 1 FROM pg_stat_activity WHERE datname = current_database()"
            counts.append(connection.execute(query).fetchone()[0])

    objective, seated = Objective("SolarBedServo", "pi", episodes=1), threading.Barrier(20, count, timeout=180)

    def command(_):
        with open_session(Plan(objective, storage_at(postgres), "s", "random", 0), lambda done: None) as session:
            seated.wait()
            session.fill(16)
            seated.wait()

    with ThreadPoolExecutor(20) as pool:
        list(pool.map(command, range(20)))
    assert 20 <= min(counts) <= max(counts) <= 60
    assert_whole(postgres)


def test_a_wrong_password_is_an_error_that_does_not_show_it(fbc, postgres):
    printed = fbc("tune", "SolarBedServo", "pi", "--storage", postgres.replace(SECRET, "wr0ng"))
    assert printed.status == 2 and "authentication failed" in printed.err and "wr0ng" not in printed.err


def test_a_study_on_a_cluster_outlives_a_killed_worker_and_shows_no_password(bench, postgres, tmp_path):
    distributed = pytest.importorskip("distributed")
    nowhere = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", local_directory=tmp_path / "dask", **nowhere
    )
    with cluster:
        bench.stall_after(5)
        command = bench.start(postgres, f"--scheduler={cluster.scheduler_address}")
        workers = bench.stalled(2)
        kept = trials(postgres, TrialState.COMPLETE)
        assert set(workers) == {nanny.pid for nanny in cluster.workers.values()} and len(kept) >= 4
        os.kill(workers[0], signal.SIGKILL)
        bench.release()
        out, err = command.communicate(timeout=180)
        logs = str(cluster.get_logs())
    assert json.loads(out)["storage"] == postgres.replace(SECRET, "***")
    assert_whole(postgres, kept)
    written = [file.read_text() for file in (tmp_path / "fbc-results").iterdir()]
    assert len(written) == 2 and SECRET not in "".join([out, err, logs, str(trials(postgres)), *written])
