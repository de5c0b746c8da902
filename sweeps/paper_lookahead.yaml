# The paper's loss table with one step of lookahead: 63 scenarios
common:
  - protocol=episodes
  - arrival=bernoulli,exponential,uniform
  - nmcr=0.1,0.5,0.9
  - nsnr_db=0,5,10,15,20,25,30
blocks:
  - - scheme=rca_rl_elk,opt_elk
  - - scheme=rca_rl_clk,rca_rl_eclk,opt_clk,opt_eclk
    - protocol.train_steps=100000
