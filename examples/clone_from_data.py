"""Clone a controller from a Minari data set by least squares, and rank the clone beside its teacher.

python examples/clone_from_data.py
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

TASK, TEACHER, WEIGHTS = "BoilerServo", "pi", Path("clone.npy")


class Clone:
    """A linear policy. The observation holds the error's integral and the last fuel, so it needs no memory."""

    def __init__(self):
        self.weights = np.load(WEIGHTS)

    def __call__(self, observations):
        return observations[:, :] @ self.weights


def fbc(*arguments):
    return subprocess.run([sys.executable, "-m", "fbc_cli", *arguments], stdout=subprocess.PIPE, check=True).stdout


if __name__ == "__main__":
    import minari

    # The noise shows the clone what the teacher does away from its own path.
    made = json.loads(fbc("collect", TASK, TEACHER, "--episodes=100", "--noise=0.1", "--out=data", "--json"))
    episodes = list(minari.MinariDataset(Path(made["path"], "data")))
    seen = np.concatenate([episode.observations[:-1] for episode in episodes])
    wanted = np.concatenate([episode.infos["controller_action"][1:] for episode in episodes])
    free = np.abs(wanted[:, 0]) < 1  # At a stop, the teacher is not linear.
    np.save(WEIGHTS, np.linalg.lstsq(seen[free], wanted[free], rcond=1e-4)[0])
    print(fbc("bench", TASK, "--controller", TEACHER, "--policy", f"{__file__}:Clone").decode())
