_target_: deadline.Deadline
slots: 3
rate: 0.3
