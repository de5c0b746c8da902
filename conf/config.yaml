defaults:
  - _self_
  - scheme: rca_rl
  - arrival: uniform
  - channel: rayleigh
  - env: ideal
  - reward: shannon
  - traffic: saturated
  - protocol: online
  - node: null

# Each job
nmcr: 0.5  # mean arrival over capacity
battery: null  # in place of nmcr: how long the mean harvest takes to fill it, such as 6h
capacity: null  # in place of nmcr and nsnr_db: the arrivals are then taken as they are given
nsnr_db: 10  # 10 log10 of the mean arrival, clipped at the capacity
nsnr_of: stored  # harvest does not clip it, so that a larger battery leaves the harvest as it is
shift:  # how the world changes when scoring starts; no scheme is told
  harvest: 1.0  # a factor on each arrival
  gain_db: 0.0  # added to each gain
  arrival: null  # uniform, exponential, bernoulli or constant, with the same mean before the factor
seeds: 10  # how many
seed: 0  # the first
fresh: false  # true computes the scheme's results again, and keeps the old ones too
tuned: false  # true, or a study's name: use its winner
tuned_on:  # with tuned=true, take the winner from the scenario with these other values of any keys
  nmcr: null
  nsnr_db: null

# The whole command
task: run  # run, tune, export, report, figure, pack, ui, clean or debug
sweep: null
command: null  # for task=report: the start of a folder's name in <out>/commands
precision: null  # add seeds until each loss's interval is within this many points of its mean
max_seeds: 200  # the most that precision may take for a job
out: results
ray:
  address: null  # null starts Ray on this machine
  num_cpus: null  # null uses the cores that this process may use
  patience: 120  # seconds to wait for a worker that can start, or for a node with a core
tracking:
  uri: null  # null is SQLite at <out>/mlflow.db
clean:
  remove: false  # task=clean only lists, unless this is true
export:
  bytes: null  # the most for the table of a frozen policy; null grows it until it acts as Python does
  start: trained  # fresh lets a learner start untrained on the device
  prefix: hl  # of its symbols and, if it is another, of its files
figure:
  name: figure  # of its files in <out>/paper
  x: null  # a key that varied, or slot for learning curves
  y: null  # a column of the summary; null is the loss as the report gives it
  lines: null  # another key that varied, which gets a line for each value
  panels: null  # another key that varied, which gets a panel for each value
  width: column  # 3.5 in; or page, 7.16 in; or a length such as 8cm
  labels: {}  # the legend's text for each scheme, as in {mine: Proposed}
  math: false  # true reads $...$ in labels as mathematics
  x_label: null
  y_label: null
  x_limits: null  # such as [0, 30]; either end may be null
  y_limits: null
  x_log: null  # null is true if the values span a factor of 50
  y_log: false
  style: null  # the name of a Matplotlib style, or its file
  again: false  # true draws the very jobs that the figure of this name showed last
pack:
  traces: false  # true adds the logs that the jobs read, and their readings
  files: []  # other files or folders to add, such as those that your code reads
ui:
  port: null  # null is 5000, or any free port if that is taken
tune:
  trials: 20  # in all, for each study
  seeds: 8  # for each trial
  prune_after: 3  # seeds on which a trial may be judged hopeless; 0 never prunes
  parallel: 4  # trials of one study that are proposed and run together
  storage: null  # null is SQLite at <out>/optuna.db
  across: false  # true finds one setting for all the command's scenarios
  objective: mean  # with across=true, the loss to lower: the mean or the worst of the scenarios
limits:  # against slips of the finger; raise them when you mean it
  jobs: 10000
  seeds: 10000
  slots: 1000000000  # for one seed
  total_slots: 1000000000000
  trials: 10000
  grid_points: 2000
  config_bytes: 250000  # of one YAML file or override, which Hydra reads slowly
