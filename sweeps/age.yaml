# The least age of information for batteries of one to five quanta, beside its limit in continuous time
common:
  - scheme=opt,dp_learn,age_threshold,best_effort
  - traffic=age
  - capacity=1,2,3,4,5
  - arrival=table
  - arrival.probabilities=[0.98,0.02]
  - channel=static
  - reward=packet
  - reward.snr_db=0
  - protocol.score_steps=500000
