"""The learning algorithms by name."""

import pkgutil
from typing import Any

from fbc_envs.errors import nearest
from tuning.learning.learner import Learner

ALGORITHMS = {
    "ppo": "tuning.learning.sb3.learners:Ppo",
    "residual-ppo": "tuning.learning.sb3.learners:ResidualPpo",
    "sac": "tuning.learning.sb3.learners:Sac",
    "recurrent-pg": "tuning.learning.recurrent_pg.learners:RecurrentPg",
    "recurrent-pg-robust": "tuning.learning.recurrent_pg.learners:RobustRecurrentPg",
}


def learner(algo: str) -> Learner[Any]:
    """The learner of this name. Raises `InputError`, with the nearest name, if there is none."""
    if algo not in ALGORITHMS:
        raise nearest("algorithm", algo, ALGORITHMS)
    found: Learner[Any] = pkgutil.resolve_name(ALGORITHMS[algo])()
    return found
