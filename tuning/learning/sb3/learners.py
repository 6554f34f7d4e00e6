"""The three learners. torch is imported only when one of them trains."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

from baselines.controller import Range
from baselines.learned.wiring import Wiring
from fbc_envs.errors import InputError, require_rl
from tuning.learning.learner import Learner, Run, Training
from tuning.learning.sb3.hyper import Sb3Hyper

CLONED_EPISODES = 200
_PPO_SPACE = {"gae_lambda": Range(0.7, 1.0), "epochs": Range(2, 10, integer=True), "log_std": Range(-3.0, 0.0)}


class Sb3Learner(Learner[Sb3Hyper]):
    """What the three share."""

    defaults = Sb3Hyper()
    checkpoint_suffix = ".pt"
    off_policy: ClassVar[bool] = False
    own_space: ClassVar[dict[str, Range]]

    def wiring(self, run: Run[Sb3Hyper]) -> Wiring:
        """The wrappers between the task and the network."""
        return Wiring(run.hyper.repeat, run.hyper.frames, bound=run.hyper.reach, memory=run.hyper.memory)

    @contextlib.contextmanager
    def start(self, run: Run[Sb3Hyper]) -> Iterator[Training]:
        from tuning.learning.sb3.model import Sb3Training, repeatable

        with repeatable():
            yield Sb3Training(run, self.wiring(run), self.off_policy)

    def search_space(self, hyper: Sb3Hyper) -> dict[str, Range]:
        memory = {"memory": Range(0, 5, integer=True)} if hyper.memory else {}
        return {"learning_rate": Range(1e-4, 1e-2, log=True), "gamma": Range(0.8, 0.999), **self.own_space, **memory}

    def require(self) -> None:
        require_rl()

    def uses_controller(self, hyper: Sb3Hyper) -> bool:
        return hyper.taught

    def identity(self, run: Run[Sb3Hyper]) -> list[Any]:
        return [self.wiring(run).stored(), *super().identity(run), *([run.rival] if run.hyper.taught else [])]

    def names_run(self, checkpoint: Path) -> bool:
        from tuning.learning.sb3.model import read_checkpoint

        return "run" in read_checkpoint(checkpoint)["progress"]

    def extra_record(self, run: Run[Sb3Hyper], steps: int) -> dict[str, Any]:
        cloned = {"cloned_from": run.rival.name, "clone_steps": run.hyper.clone * run.task.steps}
        return {**(cloned if run.hyper.clone else {}), **({"twin_steps": steps} if run.hyper.paired else {})}


class Ppo(Sb3Learner):
    """`ppo`: proximal policy optimisation."""

    searched = True
    own_space = _PPO_SPACE

    def search_starts(self, hyper: Sb3Hyper) -> dict[str, dict[str, float]]:
        """From nothing, and as a clone. A clone explores and learns gently, or it forgets its lesson."""
        gentle = {"learning_rate": hyper.learning_rate / 2, "log_std": min(hyper.log_std, -2.5)}
        return {"plain": {}, "cloned": {"clone": CLONED_EPISODES, **gentle}}


class ResidualPpo(Sb3Learner):
    """`residual-ppo`: PPO learns a bounded correction to the best classical controller."""

    searched = True
    own_space: ClassVar = {**_PPO_SPACE, "bound": Range(0.05, 1.0, log=True)}

    def wiring(self, run: Run[Sb3Hyper]) -> Wiring:
        hyper = run.hyper
        return Wiring(hyper.repeat, hyper.frames, run.rival.name, run.rival.settings, hyper.bound, hyper.memory)

    def check(self, hyper: Sb3Hyper) -> None:
        if hyper.clone:
            raise InputError("clone is for ppo and sac; residual-ppo starts at its controller's action anyway")

    def uses_controller(self, hyper: Sb3Hyper) -> bool:
        return True


class Sac(Sb3Learner):
    """`sac`: soft actor-critic."""

    defaults = Sb3Hyper(steps=500_000, envs=32, batch=256, normalize=False)
    seeds = 3
    off_policy = True
    own_space: ClassVar = {"tau": Range(0.002, 0.1, log=True), "entropy": Range(-6.0, 0.0)}
