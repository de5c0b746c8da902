# Independent, exponential
_target_: harvestlab.model.arrivals.Exponential
