"""Spends the mean arrival, plus a share of whatever lies above half a battery."""


class LevelKeeper:
    tracked = ("income",)

    def __init__(self, pull):
        self.pull = pull

    def start(self, system, rng):
        self.system, self.income, self.slots = system, 0.0, 0

    def act(self, obs):
        water = 1 + self.income + self.pull * (obs.battery - self.system.capacity / 2)
        return min(max(water - 1 / obs.gain, 0.0), obs.battery, self.system.max_spend)

    def learn(self, obs, spent, reward, after):
        self.slots += 1
        stored = after.battery - (obs.battery - spent)
        self.income += (stored - self.income) / self.slots
