import harvestlab as hl


class Deadline(hl.Traffic):
    """A packet must go within `slots` slots. The state is the slots left, or 0 with no packet."""

    def __init__(self, slots=4, rate=0.8):
        self.states, self.most, self.rate = slots + 1, 1, rate

    def outcomes(self, state, carried):
        if state > 1 and not carried:  # it keeps waiting
            return [(1, state - 1, 0)]
        missed = state == 1 and not carried
        return [(self.rate, self.states - 1, missed), (1 - self.rate, 0, missed)]
