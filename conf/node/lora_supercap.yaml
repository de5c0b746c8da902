# An outdoor LoRa node on a supercapacitor
_target_: harvestlab.Node
storage: 7.5F  # a 5.5 V part in shepherd's virtual_storage_fixture_creator.py
full: 5.5V
empty: 3.0V  # as on the Pible node
voltage: null  # at which currents are drawn; null is the capacitor's own
leakage: 3d  # that part leaks 78 uA, so RC is 6.1 days, and its energy decays in half of that
panel: 20mW  # at 1,000 W/m2; an example
logged_panel: null  # the one that made a log of power or energy, if it was another
scale: 1.0  # multiplies the harvest
efficiency: 0.8  # a BQ25570 from 8 uA on, in shepherd's virtual_source_fixture.yaml
sleep: 3.2uA  # the Pible node's
restart: 0.1  # of the storage, or in volts; an example
wake: 10mJ  # each wake: processor, sensor and receive windows; an example. An ESP32 takes up to 25mJ
reading: null  # on top of its wake; null works it out from the next four
radio: sx1262  # or sx1261, which draws under a third as much
spreading_factor: 10
power: 14dBm  # an SX1262 then draws 89.3 mA at 3.3 V, by Semtech's ral_sx126x_bsp.c
bytes: 24  # on air; the most that US915 allows at this spreading factor
duty_cycle: 0.01  # Europe's, at 868 to 868.6 MHz
slot: 10min
interval: 30min
start: null  # the share of the storage that is charged at first; null is empty on a log
on_time: 99  # the target: the percentage of intervals with a reading,
silence: 24h  # and the longest silence
fastest: null  # the shortest useful wait between readings
margin: 0.2  # a purchase and its firmware are chosen with this much less harvest and storage
bandwidth: 125kHz
code_rate: 4/5
radio_current: null  # while sending, at 3.3 V; null is that radio's
regulator: 0.9  # the efficiency from the storage to the board; an example
clock_error: 0.02  # timers are set so much faster, since an RC oscillator may run slow
gauge_error: null  # the share of the storage that a chosen reserve allows for; null is 0.15 for a cell, else 0
