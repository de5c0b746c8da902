# The schemes of sweep=mismatch, in the paper's world
common: ["scheme=rca_rl,rca_ola_a,dp_learn,dqn,ppo,td3,sac", nmcr=0.1, seeds=30]
