"""DQN, PPO and TD3, batched over seeds."""
