static float decide(hl_policy *s, const hl_observation *obs) { return timer_count(s, obs->battery); }
