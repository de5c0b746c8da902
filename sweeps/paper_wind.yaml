# The paper's wind table, with DP-Learn-M and the offline ceiling (needs arrival.path)
common:
  - seeds=100
  - arrival=wind
blocks:
  - - scheme=rca_rl_m,rca_rl_mp,iid_opt,dp_learn_m,offline
  - - scheme=dqn,ppo
    - scheme.hidden=6,24
  - - scheme=td3
    - scheme.hidden=18,72
