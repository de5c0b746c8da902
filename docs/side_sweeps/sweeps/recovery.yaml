# Schemes that go on learning after the harvest has halved
common: [protocol=continual, nmcr=0.1, shift.harvest=0.5, seeds=30]
blocks:
  - ["scheme=rca_ola_a,dp_learn,td3,opt"]
  - [scheme=rca_rl, "scheme.eta2=1e-4,1e-2"]
