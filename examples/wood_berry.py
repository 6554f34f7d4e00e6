"""Wood and Berry's distillation column, in minutes and in deviations: fbc bench examples/wood_berry.py:task"""

import fbc_envs

column = [[([12.8], [16.7, 1]), ([-18.9], [21, 1])], [([6.6], [10.9, 1]), ([-19.4], [14.4, 1])]]
inputs = {"reflux": (-0.5, 0.5), "steam": (-0.5, 0.5)}
outputs = {"top": (-1, 1), "bottom": (-1, 1)}
task = fbc_envs.from_model(
    column, period=0.5, inputs=inputs, outputs=outputs, dead_time=[[1, 3], [7, 3]], name="WoodBerry"
)
if __name__ == "__main__":
    print(task.summary)
