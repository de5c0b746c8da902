# The manual's variant of RCA-RL, beside RCA-RL itself
common: ["scheme=wake_aware,rca_rl", nmcr=0.1, nsnr_db=0, "env.wake_cost=0,1,2", seeds=100]
