"""DP-Learn-Light: value iteration in small steps, with a bounded amount of work in every slot.

`planner` has the steps. `steady` makes them for independent arrivals, and `daily` backwards round
the day. Each has a twin in `export/c`.
"""
