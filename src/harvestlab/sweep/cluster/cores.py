"""How many cores this process may really use. Ray counts the whole machine's."""

import os

SLURM_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")  # Slurm may not enforce them


def usable_cores() -> int:
    """The number of cores to work on: at least one, even under a smaller quota."""
    import joblib  # it knows the affinity and the control group's quota

    granted = [int(text) for name in SLURM_GRANTS if (text := os.getenv(name, "")).isdecimal()]
    return max(min([joblib.cpu_count(), *granted]), 1)
