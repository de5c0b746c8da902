# Why OCA-OL-SA differs from its published row
common:
  - protocol=episodes
  - protocol.episodes=10
  - seeds=5
  - arrival=bernoulli,exponential,uniform
  - nmcr=0.1,0.5,0.9
  - nsnr_db=0,5,10,15,20,25,30
  - scheme=oca_every_slot
