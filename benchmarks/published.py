"""What ranking one NumPy policy against the published rows costs, beside a bare `fbc bench`, in CPU time.

    python benchmarks/published.py [../released]

Each runs in a process of its own, on all twelve tasks with 50 episodes. Run it twice, so that the compiled code is
cached. Another checkout's bare `fbc bench` is measured too.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
POLICY = """
import numpy as np

class Network:
    def __init__(self, task):
        rng = np.random.default_rng(0)
        self.first = rng.normal(0, 0.1, (len(task.observations), 64)).astype(np.float32)
        self.second = rng.normal(0, 0.01, (64, len(task.actions))).astype(np.float32)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.tanh(observation @ self.first) @ self.second, state
"""
FBC = ["-m", "fbc_cli", "bench"]
RANKING = """
import fbc_envs, leaderboards, agent
tasks = map(fbc_envs.make_task, fbc_envs.task_ids())
leaderboards.bench({"mine": {task: agent.Network(task) for task in tasks}}, episodes=50).aggregate()
"""


def cpu_seconds(checkout: Path, arguments: list[str]) -> float:
    """Of the process and its workers."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "agent.py").write_text(POLICY)
        before, environment = resource.getrusage(resource.RUSAGE_CHILDREN), os.environ | {"PYTHONPATH": str(checkout)}
        subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


if __name__ == "__main__":
    bare = cpu_seconds(ROOT, FBC)
    print(f"fbc bench: {bare:.1f} s", flush=True)
    others = {
        "leaderboards.bench": (ROOT, ["-c", RANKING]),
        "fbc bench --published, with the report": (
            ROOT,
            [*FBC, "--published", "--episodes=50", "--policy=agent.py:Network"],
        ),
        **{f"fbc bench in {each}": (Path(each).resolve(), FBC) for each in sys.argv[1:]},
    }
    for name, how in others.items():
        seconds = cpu_seconds(*how)
        print(f"{name}: {seconds:.1f} s, {seconds / bare:.2f} of that", flush=True)
