# Published figures, by sweep. They are only ever printed beside ours. Unless another source is
# named, they are from Wu et al., arXiv 2601.07622.
# A row applies to the jobs that have all its keys.
paper_online:
  scenarios: 63
  loss:  # percent: average, maximum
    - {scheme: oca_ol, published: [1.61, 6.19]}
    - {scheme: rca_ol, published: [1.41, 3.65]}
    - {scheme: oca_ol_sa, published: [2.09, 4.57]}
    - {scheme: rca_ol_sa, published: [0.68, 1.76]}
    - {scheme: rca_ola_a, published: [0.53, 1.26]}
    - {scheme: rca_rl, published: [0.53, 1.46]}
    - {scheme: lyapunov, published: [27.32, 37.42], scenarios: 7}
paper_limits:
  scenarios: 21
  loss:
    - {scheme: rca_ola_a, published: [0.07, 0.23]}
    - {scheme: rca_rl, published: [0.20, 1.04]}
    - {scheme: lyapunov, published: [3.34, 10.38]}
paper_lookahead:
  scenarios: 63
  loss:
    - {scheme: rca_rl_elk, published: [0.50, 1.77]}
    - {scheme: rca_rl_clk, published: [0.57, 1.68]}
    - {scheme: rca_rl_eclk, published: [0.14, 0.95], against: OPT-ELK}
paper_generic_rl:
  scenario: {arrival: uniform, nsnr_db: 10, channel: rayleigh, env: ideal}
  throughput:
    - {scheme: dqn, scheme.hidden: 6, nmcr: 0.5, published: 1.887}
    - {scheme: dqn, scheme.hidden: 24, nmcr: 0.5, published: 1.890}
    - {scheme: ppo, scheme.hidden: 6, nmcr: 0.5, published: 1.915}
    - {scheme: ppo, scheme.hidden: 24, nmcr: 0.5, published: 1.917}
    - {scheme: td3, scheme.hidden: 18, nmcr: 0.5, published: 1.901}
    - {scheme: td3, scheme.hidden: 72, nmcr: 0.5, published: 1.902}
    - {scheme: rca_rl, nmcr: 0.5, published: 1.934}
    - {scheme: opt, nmcr: 0.5, published: 1.945}
    - {scheme: dqn, scheme.hidden: 6, nmcr: 0.1, published: 1.890}
    - {scheme: dqn, scheme.hidden: 24, nmcr: 0.1, published: 1.883}
    - {scheme: ppo, scheme.hidden: 6, nmcr: 0.1, published: 1.957}
    - {scheme: ppo, scheme.hidden: 24, nmcr: 0.1, published: 1.953}
    - {scheme: td3, scheme.hidden: 18, nmcr: 0.1, published: 1.969}
    - {scheme: td3, scheme.hidden: 72, nmcr: 0.1, published: 1.962}
    - {scheme: rca_rl, nmcr: 0.1, published: 2.050}
    - {scheme: opt, nmcr: 0.1, published: 2.059}
paper_wind:
  scenario: {arrival: wind, nmcr: 0.2, nsnr_db: 10, channel: rayleigh, env: ideal}
  throughput:
    - {scheme: dqn, scheme.hidden: 6, published: 1.817}
    - {scheme: dqn, scheme.hidden: 24, published: 1.816}
    - {scheme: ppo, scheme.hidden: 6, published: 1.832}
    - {scheme: ppo, scheme.hidden: 24, published: 1.832}
    - {scheme: td3, scheme.hidden: 18, published: 1.811}
    - {scheme: td3, scheme.hidden: 72, published: 1.816}
    - {scheme: rca_rl_m, published: 1.865}
    - {scheme: rca_rl_mp, published: 1.872}
    - {scheme: iid_opt, published: 1.824}
# The limits in continuous time, from docs/age_limits.py. They are ours, and not published ones.
age:
  scenario: {traffic: age, traffic.erasure: 0, channel: static, reward: packet, reward.snr_db: 0,
    traffic.size: 1, arrival.values: [0, 1], arrival.transition: null, env.leakage: 0,
    env.base_load: 0, env.wake_cost: 0}
  least_age: {1: 0.9012, 2: 0.7198, 3: 0.6435, 4: 0.6023, 5: 0.5771}  # by the battery's quanta
