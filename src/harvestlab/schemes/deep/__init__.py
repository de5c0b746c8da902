"""DQN, PPO, TD3 and SAC, batched over seeds.

Imports point one way: `schemes`, the learners and `sb3`, `critics`, `actor`, then `settings`,
`networks`, `experience` and `coding`. Under `networks` lie `engines`, their `kernels` and
`per_sample`.
"""
