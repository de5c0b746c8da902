"""Learn the distributions, then solve: model-based schemes that go beyond the paper.

`stationary` takes the distributions never to change. `daily` learns a day, and again as the seasons
turn.
"""
