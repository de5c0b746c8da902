import harvestlab as hl


class Machine(hl.Traffic):
    """Made-up traffic, in which more packets are not always better."""

    states, most, size = 4, 2, 0.5

    def outcomes(self, state, carried):
        cost = [3, 0.4, 1.1][carried] * state + 0.2
        return [(0.3, (state + 1) % 4, cost), (0.7, (state + 3 * carried) % 4, 2 * cost)]
