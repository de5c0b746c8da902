# Your own log or weather file, or a folder of them (arrival.path)
_target_: harvestlab.Trace
path: null
column: null  # null: the only column of numbers; voltage*current multiplies two
time_column: null  # null detects it; a name, several, or none
time_unit: null  # ns, us, ms, s, min, h or d, where the time is a plain number
series: null  # the sensor to take from a long table
reading: null  # rate, energy (of each row), total (a counter) or held (logged on change); null recognises it or asks
unit: null  # such as mW, dBm, Wh, W/m2, Wh/m2 or lux; null takes the one that the file states
gaps: null  # drop, zero or night; null recognises nights or asks
header: null  # the header's line, or none
sheet: null
encoding: null
delimiter: null
decimal: null  # point or comma
date_order: null  # dmy, mdy or ymd
timezone: null  # such as Europe/Berlin: the place, whose standard time the trace then keeps
missing: []  # further codes for a missing reading
negative: small  # zero accepts any negative reading
duplicates: refuse  # first, mean or sum
resample: null  # these three are steps, or a duration such as 30min
max_gap: 3
min_episode: null  # shorter episodes are dropped; null keeps all
max_jump: 20  # so many times all others, a reading or a counter's step is no harvest
max_loss: 0.02  # the share of the file's energy that may be lost without your choosing it
train_fraction: 0.8
max_rows: 20000000
max_bytes: 2147483648
