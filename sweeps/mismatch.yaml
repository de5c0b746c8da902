# What if the world changes after training, or is seen with errors? Each against its exact optimum
common:
  - scheme=rca_rl,rca_ola_a,dp_learn,dqn,ppo,td3,sac
  - nmcr=0.1
  - seeds=30
blocks:
  - [shift.harvest=1]
  - ["shift.harvest=0.5,2"]
  - ["shift.gain_db=-5,5"]
  - [shift.arrival=bernoulli]
  - ["env.gain_error_db=3,6"]
  - ["env.battery_error=0.05,0.1"]
