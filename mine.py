import fbc_envs
short = fbc_envs.make_task('/tmp/team/wt/policies/examples/kiln.py:KilnHold', steps=7)