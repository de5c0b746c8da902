# Learns and solves a small model, a little in each slot; fits a microcontroller
_target_: harvestlab.DpLearnLight
label: DP-Learn-Light
clock: null  # null: if the arrivals have a daily cycle, or there is a node. The rest needs it
metered: null  # false tells the harvest from the level alone; null: unless there is a node
window: 14.0  # days that it remembers
persistence: 0.85  # chance that the sky stays for an hour
every: null  # on a node, it runs behind the timer and the reserve of scheme=reserve: these four
reserve: null
low: null
slowest: null
search:
  window: {low: 3.0, high: 40.0, log: true}
  persistence: {low: 0.3, high: 0.98}
