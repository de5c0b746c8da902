# Made-up traffic
_target_: machine.Machine
