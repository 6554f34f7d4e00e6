"""The old name of `Runner`."""

from typing import Any

from fbc_envs.policies.loop import Runner


class Player:
    def __init__(self, trained: Any, task: Any, rollouts: Any) -> None:
        self._runner, self._rollouts = Runner(trained, task), rollouts

    def play(self, episodes: int, at_once: int) -> Any:
        return self._runner.run(self._rollouts, episodes, at_once)
