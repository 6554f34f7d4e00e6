"""Writes furnace.csv, a simulated step test as a historian would export it.

Usage: python make_furnace_log.py [FILE]
"""

import datetime
import sys

import numpy as np

import fbc_envs
from fbc_envs.files import write_file

FURNACE = {"gain": 18.0, "t1": 320.0, "t2": 90.0, "t3": 45.0, "dead_time": 30.0, "rest_temperature": 840.0}
REST_FUEL = 42.0  # %
PERIOD, ROWS, NOISE = 10.0, 720, 0.4  # s, -, K
STEPS = {30: 3.0, 200: -6.0, 380: 5.0, 550: -2.0}  # change of fuel in %, by row
FAILED_ROWS = (310, 311)
START = datetime.datetime(2025, 1, 14, 23, 0)


def main(path: str = "furnace.csv") -> None:
    unit_step = fbc_envs.simulate("boiler", step={"fuel": 16}, parameters=FURNACE, seconds=ROWS * PERIOD, period=PERIOD)
    rise = unit_step["bed_temperature"] - FURNACE["rest_temperature"]
    fuel = np.full(ROWS, REST_FUEL)
    temperature = np.random.default_rng(0).normal(FURNACE["rest_temperature"], NOISE, ROWS)
    for row, change in STEPS.items():
        fuel[row:] += change
        temperature[row:] += change * rise[: ROWS - row]
    lines = ["Timestamp,Fuel (%),Bed temperature (°C)"]
    for row in range(ROWS):
        reading = "Bad" if row in FAILED_ROWS else f"{temperature[row]:.1f}"
        lines.append(f"{START + datetime.timedelta(seconds=row * PERIOD)},{fuel[row]:.1f},{reading}")
    write_file(path, "\n".join(lines) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:2])
