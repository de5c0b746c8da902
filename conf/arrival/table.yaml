# Your own amounts, with their probabilities or as a Markov chain
_target_: harvestlab.Table
values: [0, 1]
probabilities: null  # one for each value, such as [0.9, 0.1]
transition: null  # in their place: a row of them for the slot after each value
