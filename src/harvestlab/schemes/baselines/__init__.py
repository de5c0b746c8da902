"""Controllers from the wider field of energy-neutral operation.

Most were made for duty cycles and ignore the channel. Here what they give is a budget, which
`water` spreads over the fading with the channel's true distribution, for the scenario's reward.
"""
