static int is_number(float x) { return x >= -3e38f && x <= 3e38f; }

static int is_complete(const hl_observation *obs)
{
    return is_number(obs->battery) && (!HL_USES_GAIN || is_number(obs->gain)) &&
           (!HL_USES_TIME_OF_DAY || is_number(obs->time_of_day));
}

/* A copy with every field in its range. */
static void tame(hl_observation *obs, const hl_observation *given)
{
    obs->battery = clamped(given->battery, 0.0f, HL_CAPACITY);
    obs->gain = HL_USES_GAIN ? clamped(given->gain, 0.0f, MOST_GAIN) : STEADY_GAIN;
    obs->last_arrival =
        HL_USES_LAST_ARRIVAL ? clamped(given->last_arrival, 0.0f, MOST_ARRIVAL) : 0.0f;
    obs->time_of_day = HL_USES_TIME_OF_DAY ? clamped(given->time_of_day, 0.0f, 24.0f) : 0.0f;
#if HL_USES_LOOKAHEAD
    obs->energy_lookahead = clamped(given->energy_lookahead, -MOST_ARRIVAL, MOST_ARRIVAL);
    obs->channel_lookahead = clamped(given->channel_lookahead, 0.0f, MOST_GAIN);
#endif
}

/* FNV-1a over all of the state but its last member. It starts from this export's own number, so
 * that the state of another export does not pass. */
static uint32_t checksum(const hl_state *s)
{
    const unsigned char *byte = (const unsigned char *)s;
    uint32_t sum = EXPORT_NUMBER;

    for (; byte < (const unsigned char *)&s->seal; byte++) {
        sum = (sum ^ *byte) * 16777619ul;
    }
    return sum;
}

void hl_init(hl_state *s, uint32_t seed)
{
    unsigned char *byte = (unsigned char *)s;

    for (; byte < (unsigned char *)(s + 1); byte++) {
        *byte = 0;
    }
#if defined(__AVR__)
    memcpy_P(&s->policy, &START, sizeof START);
#else
    s->policy = START;
#endif
#if DRAWS
    seed_with(s->policy.random, seed);
#else
    (void)seed;
#endif
    hl_seal(s);
}

void hl_seal(hl_state *s) { s->seal = checksum(s); }

int hl_resume(hl_state *s, uint32_t seed)
{
    if (s->seal == checksum(s)) {
        return 1;
    }
    hl_init(s, seed);
    return 0;
}

float hl_act(hl_state *s, const hl_observation *obs)
{
    hl_observation seen;
    float wanted;

    tame(&seen, obs);
    wanted = decide(&s->policy, &seen);
#if HL_HAS_RESERVE
    wanted = behind_reserve(&s->policy, seen.battery, wanted);
#endif
    return clamped(wanted, 0.0f, lesser(seen.battery, HL_MAX_SPEND));
}

void hl_learn(hl_state *s, const hl_observation *obs, float spent, float reward,
              const hl_observation *after)
{
    hl_slot slot;

    if (!is_complete(obs) || !is_number(spent) || !is_number(reward) || !is_number(after->battery) ||
        (HL_USES_LAST_ARRIVAL && !is_number(after->last_arrival))) {
        return;
    }
    tame(&slot.obs, obs);
    slot.next_level = clamped(after->battery, 0.0f, HL_CAPACITY);
    slot.arrival = HL_USES_LAST_ARRIVAL ? clamped(after->last_arrival, 0.0f, MOST_ARRIVAL) : 0.0f;
    slot.spent = clamped(spent, 0.0f, slot.obs.battery);
    slot.reward = clamped(reward, -MOST_REWARD, MOST_REWARD);
    update(&s->policy, &slot);
}
