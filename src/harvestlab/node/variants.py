"""A node's scenario with smaller parts, or with the cost of waking in every slot."""

import math

from harvestlab.model.scenario import Scenario


def varied(
    scenario: Scenario, harvest: float = 1.0, storage: float = 1.0, wakes: bool = False
) -> Scenario:
    """With those shares of its harvest and storage. The storage leaks in proportion to its size."""
    env, target = scenario.env, scenario.service_target
    assert target is not None
    sleep = env.base_load * target.sleep_share + target.wake * wakes
    load = sleep + env.base_load * (1 - target.sleep_share) * storage
    faster = 1 + target.sleep_in_leakage * (1 / storage - 1)  # the sleep current stays as it is
    parts = {
        "base_load": load / harvest,
        "leakage": 1 - (1 - env.leakage) ** faster,
        "max_discharge": env.max_discharge and env.max_discharge / storage,
    }
    shares = {"sleep_share": sleep / (load or 1), "wake": 0.0 if wakes else target.wake / harvest}
    return scenario.model_copy(
        update={
            "nmcr": scenario.nmcr * harvest / storage,
            "nsnr_db": scenario.nsnr_db + 10 * math.log10(harvest),
            "env": env.model_copy(update=parts),
            "service_target": target.model_copy(update=shares),
        }
    )


def with_margin(scenario: Scenario) -> Scenario:
    assert scenario.service_target is not None
    left = 1 - scenario.service_target.margin
    return varied(scenario, left, left)
