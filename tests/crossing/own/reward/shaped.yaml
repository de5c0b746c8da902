# One of the rewards in shapes.py
_target_: shapes.reward
shape: linear
