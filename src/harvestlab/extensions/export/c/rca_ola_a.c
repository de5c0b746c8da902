/* 1 - exp(x), for x below zero. */
static float one_less_exp(float x)
{
    return x > -0.03f ? -x * (1.0f + x * (0.5f + x / 6.0f)) : 1.0f - expf(x);
}

static int lasts_longer(float p, float decay, uint32_t slots)
{
    return log_1p(p * (HL_CAPACITY + (float)slots)) + (float)slots * decay >= 0.0f;
}

/* What the maximin policy spends of a full battery, which it spreads over `high` slots. */
static float maximin(float p)
{
    uint32_t low = 0, high = 1;
    float decay;

    if (p >= 1.0f) {
        return HL_CAPACITY;
    }
    p = at_least(p, 1e-9f);
    decay = log_1p(-p);
    while (high < 0x40000000ul && lasts_longer(p, decay, high)) {
        low = high;
        high *= 2;
    }
    while (high - low > 1) {
        const uint32_t middle = low + (high - low) / 2;
        if (lasts_longer(p, decay, middle)) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return p * (HL_CAPACITY + (float)high) / one_less_exp((float)high * decay) - 1.0f;
}

static float decide(hl_policy *s, const hl_observation *obs)
{
    return rca(obs, s->p, s->q, s->gamma_hat);
}

/* Algorithm 2 of the paper. */
static void update(hl_policy *s, const hl_slot *slot)
{
    const float rate = at_least(counted(&s->t), ETA);

    s->p = updated_p(s->p, rate, slot->obs.battery - slot->spent, slot->next_level);
    s->gamma_hat = at_least(s->gamma_hat + rate * (slot->obs.gain - s->gamma_hat), 1e-12f);
    if (++s->since_q == UPDATE_INTERVAL) {
        s->since_q = 0;
        s->q = clamped(maximin(s->p) / HL_CAPACITY + 0.043f, 0.043f, 1.0f);
    }
}
