"""Ages, queues and deadlines: what there is to send, its least cost, and its schemes."""

HOMES = {
    "kinds": ("Age", "Queue", "Traffic"),
    "scenario": ("Cost",),
    "schemes": ("AgeThreshold", "BestEffort", "DpLearnMTraffic", "DpLearnTraffic"),
}
OBJECTIVE = "Cost"
