# Baseline: tabular Q-learning over the battery level and the time of day
_target_: harvestlab.QLearning
label: Q-learning
rate: 0.01
shared_rate: 0.2  # of a situation's whole row; 0 is the textbook update
discount: 0.95
epsilon: 0.02
levels: 8  # of the battery
actions: 4
periods: 12  # of the day
clock: null  # null sees it where the arrivals have one
guard: false  # true spends at least what another arrival like the last would spill
search:
  rate: {low: 0.003, high: 0.5, log: true}
  shared_rate: {low: 0.0, high: 0.5}
  discount: [0.8, 0.9, 0.95, 0.98]
  epsilon: {low: 0.005, high: 0.2, log: true}
  levels: [1, 2, 4, 8, 16]
  actions: [4, 5, 7]
  periods: [1, 4, 12, 24]
