# Each packet must be sent within a few slots
_target_: deadline.Deadline
slots: 4
rate: 0.8
