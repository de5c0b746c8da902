"""DQN, PPO and TD3, batched over seeds.

Imports point one way: `schemes`, the learners and `sb3`, `actor`, then `settings`, `networks`,
`experience` and `coding`. Under `networks` lie `engines` and their `kernels`.
"""
