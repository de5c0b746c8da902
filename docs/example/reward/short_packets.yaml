# The rate of a short code
_target_: short_packets.rate
unit: bits/symbol
symbols: 100
