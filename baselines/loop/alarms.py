"""Porzuczek's two indicators of poor control (equations 3 and 4):

    EWMA  ← (1 - α) EWMA  + α e
    EWDEV ← (1 - α) EWDEV + α |e - EWMA|

The paper gives α per sample and no period. Here α is per second, and is converted for any other interval.
"""

import numpy as np

from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array

ALPHA = 0.005
EWMA_LIMIT, EWDEV_LIMIT = 10.0, 5.0  # K


@kernel
def sample_weight(alpha: float, seconds: float) -> float:
    """The weight of a sample that stands for `seconds`, so that the past fades as fast as at 1 s and `alpha`."""
    return 1 - (1 - alpha) ** seconds


@kernel
def watch(ewma: float, ewdev: float, error: float, weight: float) -> tuple[float, float]:
    """Both indicators after one more sample of the control error."""
    ewma = ewma + weight * (error - ewma)
    return ewma, ewdev + weight * (abs(error - ewma) - ewdev)


@compiled
def indicators(errors: Array, seconds: Array, alpha: float) -> tuple[Array, Array]:
    """EWMA and EWDEV, from zero, over a record in which each error stands for its own number of seconds."""
    ewma, ewdev = np.empty(len(errors)), np.empty(len(errors))
    mean = deviation = 0.0
    for i in range(len(errors)):
        mean, deviation = watch(mean, deviation, errors[i], sample_weight(alpha, seconds[i]))
        ewma[i], ewdev[i] = mean, deviation
    return ewma, ewdev
