# Packets arrive at random; the cost is the queue's length, and its drops
_target_: harvestlab.Queue
rate: 0.4  # packets in a slot, on average
buffer: 10  # the longest queue
drop_cost: 10.0  # for each packet that finds it full
size: 1.0  # of a packet, in the reward's unit
