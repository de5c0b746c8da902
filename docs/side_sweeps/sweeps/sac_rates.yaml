# SAC's learning rate, chosen at NMCR 0.5 on seeds that do not score it afterwards
common:
  - seed=1000
  - seeds=30
  - nmcr=0.5
blocks:
  - - scheme=sac
    - scheme.lr=3e-4,1e-3,3e-3,1e-2,3e-2
