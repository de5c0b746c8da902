"""From a file to measured arrivals, with an account of what was done to it.

`reader` runs four stages: `container` finds the files, `table` their columns of text, `time` each
row's time, and `meaning` the energy of each slot.
"""

HOMES = {"reader": ("Solar", "Trace", "Wind", "read_trace"), "ceiling": ("Offline",)}
