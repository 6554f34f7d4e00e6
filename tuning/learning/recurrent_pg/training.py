"""The training loop of `recurrent-pg`.

Each episode is played twice, with the same plant, disturbances and sensor noise, and opposite noise on the actions.
What one of the pair pays more than the other from a decision on, times that decision's noise, estimates the cost's
slope in the action. The luck of the episode cancels, so no critic is needed.

So does the drift that the noise itself causes, and the policy would never learn to correct it. Both of the pair
therefore also get a common noise, the dither.
"""

import io
import json
import math
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from baselines.learned.recurrent import RecurrentActor
from fbc_envs.errors import InputError
from fbc_envs.files import check_stamp, stamped, write_file
from fbc_envs.registry import make_task
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.vector import VectorEnv
from tuning.learning.recurrent_pg import network
from tuning.learning.recurrent_pg.foresight import LEAD, Foresight
from tuning.learning.recurrent_pg.hyper import PgHyper
from tuning.learning.recurrent_pg.network import F, Floats, Weights
from tuning.learning.recurrent_pg.optimiser import Matrix
from tuning.learning.recurrent_pg.product import padded
from tuning.learning.resting import resting_action

CHECKPOINT_VERSION = 1
MAX_BYTES = 2 << 30
WARM_UP = 30
"""Updates over which the learning rate rises."""
FORESIGHT_WARM_UP = 200
"""Updates over which the second loss's weight rises."""
GROWTH_SHARE = 0.25
"""Episodes reach their full length after this share of a run's steps at the latest."""
OUTLIER = 3.0
"""No episode's slopes are larger than this many times the median episode's."""
FLOOR = 0.01
"""Inputs are whitened down to this variance. A signal that is nearly always still would otherwise get a huge gain."""
PULL = 0.01
"""The least weight of the charge on an action beyond its stop, where the cost has no slope of its own."""


@compiled
def _discount(costs: Array, factor: float) -> None:
    """Turn the costs (decision, episode) into the discounted costs from each decision on."""
    for t in range(len(costs) - 2, -1, -1):
        for i in range(costs.shape[1]):
            costs[t, i] += factor * costs[t + 1, i]


def perturbed_task(task: Task, hyper: PgHyper) -> Task:
    """The task with the hyper-parameters' faults and randomised plants, and with its own before those."""
    faults = {name: size for name, size in hyper.faults.items() if name in task.applicable_faults}
    changes = {"faults": {**faults, **task.faults}, "randomize": {**hyper.randomize, **task.randomized}}
    if not (faults or hyper.randomize):
        raise InputError(f"{task.id} has none of the faults {list(hyper.faults)}: give randomize, or perturbed=0")
    return make_task(task, **{name: ranges for name, ranges in changes.items() if ranges})


class PgTraining:
    """A `Training`. An update depends on the seed and on its number alone, so a resumed run ends as any other."""

    def __init__(self, task: Task, hyper: PgHyper, seed: int) -> None:
        self.task, self.hyper, self.seed = task, hyper, seed
        self.repeat = hyper.repeat or min(max(task.steps // 600, 1), 3)
        self.decisions = -(-task.steps // self.repeat)
        units = hyper.layers * hyper.width
        if 4 * self.decisions * padded(hyper.pairs) * (3 * units + 4 * len(task.observations)) > MAX_BYTES:
            raise InputError(f"an update would need over {MAX_BYTES >> 30} GiB: raise repeat, or lower pairs or width")
        tasks = [task, *([perturbed_task(task, hyper)] if hyper.perturbed else [])]
        self._envs = [VectorEnv(each, 2 * hyper.pairs, "hold") for each in tasks]
        sizes = len(task.observations), len(task.actions), hyper.layers, hyper.width
        self.matrices = [Matrix(each) for each in network.initial_weights(*sizes, np.random.default_rng(seed))]
        self._space = network.workspace(self.weights, self.decisions, hyper.pairs)
        self._foresight = Foresight(len(task.observations), len(task.observations) + 1 + units)
        self.moments = np.zeros_like(self._foresight.moments)
        self.updates = self.steps = 0
        self.env_seconds = 0.0

    @property
    def weights(self) -> Weights:
        return tuple(each.weights for each in self.matrices)

    def begin(self) -> None:
        output = self.matrices[-1]
        output.weights[:, len(self.task.observations)] = resting_action(self.task)
        output.average[:] = output.weights

    def learn(self, on_step: Callable[[], None]) -> None:
        while self.steps < self.hyper.steps:
            self.update()
            if self.steps < self.hyper.steps:
                on_step()

    def update(self) -> None:
        """Play a batch of pairs, and take one step."""
        hyper, done, length = self.hyper, self.steps / self.hyper.steps, self.length()
        rng = np.random.default_rng([self.seed, self.updates, 1])
        draws, dither = rng.standard_normal((2, length, len(self.task.actions), hyper.pairs), F)
        dither *= hyper.dither * (1 - done) ** 3
        noise = F(hyper.noise * 0.2 ** math.sqrt(done)) * np.concatenate([dither + draws, dither - draws], 2)
        seen, costs = self.play(noise, rng)
        features, gates, outputs = self._space
        features[:length, : seen.shape[1], : hyper.pairs] = seen
        network.replay(self.weights, features, gates, outputs[:length])

        differences = costs[:, : hyper.pairs] - costs[:, hyper.pairs :]
        _discount(differences, max(1 - 1 / (self.decisions * hyper.lookahead * 2.5 ** math.sqrt(done)), 0.0))
        slopes = np.zeros_like(outputs[:length])
        slopes[:, :, : hyper.pairs] = self._shaped(draws * differences[:, None], outputs[:length, :, : hyper.pairs])
        rate = hyper.learning_rate * min(1 - done, (self.updates + 1) / WARM_UP)
        self.descend(self._gradients(slopes, done), rate)
        self.steps += min(length * self.repeat, self.task.steps) * 2 * hyper.pairs
        self.updates += 1

    def length(self) -> int:
        """The decisions of this update's episodes. They start at a tenth, since a young policy soon loses the plant."""
        grown = max(self.updates / self.hyper.growth, self.steps / self.hyper.steps / GROWTH_SHARE)
        return math.ceil(self.decisions * min(0.1 + 0.9 * grown, 1))

    def episode_seeds(self, rng: np.random.Generator) -> list[int]:
        """A seed for each member. The two halves of the batch play the same episodes."""
        seeds: list[int] = rng.integers(2**62, size=self.hyper.pairs).tolist()
        return seeds * 2

    def play(self, noise: Floats, rng: np.random.Generator) -> tuple[Floats, Array]:
        """Each pair's mean observations (decision, observation, pair), and the costs (decision, member)."""
        before, share, weights = time.perf_counter(), self.hyper.perturbed, self.weights
        envs = self._envs[int((self.updates + 1) * share) - int(self.updates * share)]
        observations, _ = envs.reset(seed=self.episode_seeds(rng))
        length, actions, members = noise.shape
        features, gates, outputs = network.workspace(weights, 1, members)
        ramp, rewards = np.zeros((self.repeat, members, actions), F), np.empty((length, members))
        seen = np.zeros((length, observations.shape[1], members // 2), F)
        for decision in range(length):
            network.decide(weights, features, gates, outputs, observations, noise, decision, ramp, seen)
            observations, rewards[decision], _, _ = envs.fast_step(ramp)
        self.env_seconds += time.perf_counter() - before
        seen /= 2
        return seen, -rewards

    @property
    def _youth(self) -> float:
        """It fades within some tens of updates, and holds a young policy back."""
        return 0.3 / (1 + self.updates / 20) ** 2

    def _shaped(self, slopes: Array, outputs: Floats) -> Array:
        """The cost's slopes at a fixed size, with those of the charges for passing a stop and for moving."""
        sizes = np.sqrt(np.mean(slopes**2, axis=(0, 1))) + 1e-30
        slopes /= np.maximum(sizes, OUTLIER * np.median(sizes))
        slopes += max(self._youth, PULL) * (outputs - outputs.clip(-1, 1))
        if self.hyper.smoothing:
            moves = self.hyper.smoothing * np.diff(outputs, axis=0)
            slopes[1:] += moves
            slopes[:-1] -= moves
        return slopes

    def _gradients(self, slopes: Floats, done: float) -> list[Floats]:
        """The weights' gradients. The second loss enters as further outputs, whose own weights are not learned here."""
        if not self.hyper.foresight or len(slopes) <= LEAD:
            return network.gradients(self.weights, self._space, slopes)
        features, pairs, (*layers, output) = self._space.features[: len(slopes)], self.hyper.pairs, self.weights
        if self.updates % 4 == 0:
            self._foresight.fit(features[:, :, :pairs])
        weight = self.hyper.foresight * min(self.updates / FORESIGHT_WARM_UP, (1 - done) ** 2)
        misses = self._foresight.slopes(features, weight)
        misses[:, :, pairs:] = 0
        widened = (*layers, np.vstack([output, self._foresight.head]))
        *found, last = network.gradients(widened, self._space, np.concatenate([slopes, misses], 1))
        return [*found, last[: len(output)]]

    def descend(self, gradients: list[Floats], rate: float) -> None:
        """Whiten the gradients, give them a common length of 1, and step."""
        if self.updates % 2 == 0:
            length = self.length()
            now = network.sampled(self._space.features[self.updates % min(length, 7) : length, :, : self.hyper.pairs])
            self.moments += max(0.2, 1 / (self.updates + 1)) * (now @ now.T / now.shape[1] - self.moments)
        if self.updates % 10 == 0:
            for matrix in self.matrices:
                matrix.whiten(self.moments, FLOOR + self._youth)
        whitened = [gradient @ matrix.whitening for gradient, matrix in zip(gradients, self.matrices, strict=True)]
        size = math.sqrt(sum(np.sum(each**2) for each in whitened)) + 1e-30
        for gradient, matrix in zip(whitened, self.matrices, strict=True):
            matrix.step(gradient / size, rate, self.updates)

    def actor(self) -> RecurrentActor:
        return RecurrentActor(self.task, [each.average for each in self.matrices], self.repeat, {})

    def _arrays(self) -> dict[str, Any]:
        parts: dict[str, object] = {"foresight": self._foresight}
        parts |= {f"matrix{n}": each for n, each in enumerate(self.matrices)}
        return {"moments": self.moments} | {
            f"{part}_{name}": array for part, each in parts.items() for name, array in vars(each).items()
        }

    def save(self, path: Path, progress: dict[str, Any]) -> None:
        header = {"progress": progress, "updates": self.updates, "steps": self.steps}
        text, buffer = json.dumps(stamped("recurrent-checkpoint", CHECKPOINT_VERSION, header)), io.BytesIO()
        np.savez(buffer, header=np.frombuffer(text.encode(), np.uint8), **self._arrays())
        write_file(path, buffer.getvalue())

    def restore(self, path: Path) -> dict[str, Any]:
        try:
            with np.lib.npyio.NpzFile(path, allow_pickle=False) as stored:  # type: ignore[arg-type]
                header = json.loads(stored["header"].tobytes())
                check_stamp(header, "recurrent-checkpoint", CHECKPOINT_VERSION, path)
                for name, array in self._arrays().items():
                    array[...] = stored[name]
            self.updates, self.steps = header["updates"], header["steps"]
            return dict(header["progress"])
        except InputError:
            raise
        except (OSError, zipfile.BadZipFile, LookupError, ValueError) as error:
            raise InputError(f"cannot resume from {path}, which is damaged; remove it to start afresh") from error
