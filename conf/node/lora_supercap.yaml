# An outdoor LoRa node on a supercapacitor
_target_: harvestlab.Node
storage: 7.5F  # a 5.5 V part in shepherd's virtual_storage_fixture_creator.py
full: 5.5V
empty: 3.0V  # as on the Pible node
voltage: null  # at which currents are drawn; null is the capacitor's own
leakage: 3d  # that part leaks 78 uA, so RC is 6.1 days, and its energy decays in half of that
panel: 5mW  # at 1,000 W/m2; an example
logged_panel: null  # the one that made a log of power or energy, if it was another
scale: 1.0  # multiplies the harvest
efficiency: 0.8  # a BQ25570 from 8 uA on, in shepherd's virtual_source_fixture.yaml
sleep: 3.2uA  # the Pible node's
restart: 0.1  # of the storage, or in volts; an example
reading: null  # null works it out from the next three
spreading_factor: 10
power: 14dBm  # an SX1261 then draws 25.5 mA at 3.3 V, by Semtech's ral_sx126x_bsp.c
bytes: 25  # on air; legal in EU868, but US915 allows 24 at this spreading factor
duty_cycle: 0.01  # Europe's, at 868 to 868.6 MHz
slot: 10min
interval: 30min
start: null  # the share of the storage that is charged at first; null is empty on a log
on_time: 99  # the target: the percentage of intervals with a reading,
silence: 24h  # and the longest silence
fastest: null  # the shortest useful wait between readings
margin: 0.2  # a purchase must hold with this much less harvest and storage
bandwidth: 125kHz
code_rate: 4/5
radio_current: null  # while sending, at 3.3 V; null is the SX1261's. An SX1262 draws 89.3mA
regulator: 1.0  # the efficiency from the storage to the radio
gauge_error: null  # the share of the storage that a chosen reserve allows for; null is 0.15 for a cell, else 0
