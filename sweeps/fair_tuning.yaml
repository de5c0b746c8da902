# The same 60 trials for each learner, over the settings that matter most for it, then 100 new seeds
# The deep schemes' settings are among those that RL Baselines3 Zoo searches. Discounts reach lower
# than there, since a battery forgets its charge within some slots.
command:
  - task=tune
  - tune.trials=60
common:
  - nmcr=0.1,0.5
  - seeds=100
blocks:
  - - scheme=rca_rl
    - scheme.eta1=tag(log,interval(1e-5,1e-2))
    - scheme.eta2=tag(log,interval(1e-5,1e-1))
    - scheme.eta3=tag(log,interval(1e-5,1e-1))
    - +scheme.search.replay_size=[4,16,64,256]
    - +scheme.search.batch_size=[1,4,16]
    - +scheme.search.target_interval=[20,100,500,2000]
  - - scheme=dqn
    - scheme.lr=tag(log,interval(1e-4,3e-2))
    - scheme.tau=tag(log,interval(0.005,1))
    - +scheme.search.discount=[0.5,0.7,0.8,0.9,0.95,0.99]
    - +scheme.search.hidden=[6,12,24]
    - +scheme.search.batch_size=[8,32,64]
    - +scheme.search.actions=[6,11,21,101]
  - - scheme=ppo
    - scheme.lr=tag(log,interval(1e-4,3e-2))
    - +scheme.search.discount=[0.5,0.7,0.8,0.9,0.95,0.99]
    - +scheme.search.hidden=[6,12,24]
    - +scheme.search.rollout=[256,512,1024,2048]
    - +scheme.search.gae_lambda=[0.0,0.5,0.8,0.95]
    - +scheme.search.clip_range=[0.1,0.2,0.3]
  - - scheme=td3
    - scheme.lr=tag(log,interval(1e-4,3e-2))
    - scheme.tau=tag(log,interval(0.001,0.08))
    - scheme.action_noise=tag(log,interval(0.02,0.5))
    - +scheme.search.discount=[0.5,0.7,0.8,0.9,0.95,0.99]
    - +scheme.search.hidden=[8,18,32]
    - +scheme.search.batch_size=[64,128,256]
  - - scheme=sac
    - scheme.lr=tag(log,interval(1e-4,3e-2))
    - scheme.tau=tag(log,interval(0.001,0.08))
    - scheme.target_entropy=interval(-3,0)
    - +scheme.search.discount=[0.5,0.7,0.8,0.9,0.95,0.99]
    - +scheme.search.hidden=[8,18,32]
    - +scheme.search.batch_size=[64,128,256]
