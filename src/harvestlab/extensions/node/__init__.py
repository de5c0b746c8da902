"""A real node in physical units, and its translation into a scenario."""

HOMES = {
    "hardware": ("Node",),
    "scenario": ("Readings",),
    "service_target": ("ServiceTarget",),
    "firmware": ("FixedInterval", "Thresholds"),
    "reserve": ("Reserve",),
    "light.scheme": ("DpLearnLight",),
}
OBJECTIVE = "ServiceTarget"
