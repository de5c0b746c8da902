"""Arrivals with a daily cycle: synthetic sunlight, its optimum, and the schemes that plan a day."""

HOMES = {
    "arrival": ("Sunlight",),
    "dp_learn_daily": ("DpLearnDaily",),
    "lq_tracker": ("LqTracker",),
    "mpc": ("EwmaMpc", "WcmaMpc"),
    "q_learning": ("QLearning",),
    "water_level": ("WaterLevel",),
}
