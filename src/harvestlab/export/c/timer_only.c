static float decide(hl_policy *s, const hl_observation *obs) { return due_readings(s, obs->battery); }
