typedef struct {
    float mean, spread; /* a dull sky gives that much less, and a bright one that much more */
} forecast;

static float in_periods(float time_of_day) { return time_of_day * ((float)HL_PERIODS / 24.0f); }

/* Allows for rounding at a period's start. */
static int period_of(float time_of_day)
{
    return (int)(in_periods(time_of_day) + 2e-5f) % HL_PERIODS;
}

static float blend(float a, float b, float share) { return a + share * (b - a); }

/* For the slot that starts so many periods into the day. */
static forecast forecast_at(const hl_policy *s, float start)
{
    const float middle = start + (0.5f * (float)HL_PERIODS / (float)STEPS + (HL_PERIODS - 0.5f));
    const int whole = (int)middle;
    const float share = middle - (float)whole;
    const hl_period *a = &s->periods[whole % HL_PERIODS];
    const hl_period *b = &s->periods[(whole + 1) % HL_PERIODS];
    forecast found;

    found.mean = blend(a->mean, b->mean, share);
    found.spread = lesser(WIDTH * blend(a->deviation, b->deviation, share), found.mean);
    return found;
}

static float decide(hl_policy *s, const hl_observation *obs)
{
    const int now = period_of(obs->time_of_day), then = (now + 1) % HL_PERIODS;
    const float share = clamped(in_periods(obs->time_of_day) - (float)now, 0.0f, 1.0f);
    const int other = s->sky > 0.0f ? 2 : 0;
    const float weight = fabsf(s->sky);
    float future[HL_KNOTS], spent;
    int k;

    for (k = 0; k < HL_KNOTS; k++) {
        future[k] = blend(blend(s->table[now][1][k], s->table[now][other][k], weight),
                          blend(s->table[then][1][k], s->table[then][other][k], weight), share);
    }
    (void)best(future, obs->battery, obs->gain, &spent);
    return spent;
}

/* One step of a sweep that walks backwards round the day for ever. */
static void step_back(hl_policy *s)
{
    hl_planner *p = &s->planner;
    forecast coming;
    uint32_t place;
    int sky, knot;

    s->step = s->step > 0 ? s->step - 1 : (uint32_t)(STEPS - 1);
    place = s->step * HL_PERIODS;
    coming = forecast_at(s, (float)place / (float)STEPS);
    for (knot = 0; knot < HL_KNOTS; knot++) {
        float mean = 0.0f;
        for (sky = 0; sky < HL_SKIES; sky++) {
            const float arrival = coming.mean + (float)(sky - 1) * coming.spread;
            p->futures[sky][knot] = landed(p, sky, knot, arrival);
            mean += p->futures[sky][knot] * (1.0f / HL_SKIES);
        }
        for (sky = 0; sky < HL_SKIES; sky++) {
            p->futures[sky][knot] = blend(mean, p->futures[sky][knot], STAY);
        }
    }
    for (sky = 0; sky < HL_SKIES; sky++) {
        for (knot = 0; knot < HL_KNOTS; knot++) {
            improve(p, sky, knot);
            if (place % STEPS < HL_PERIODS) {
                s->table[place / STEPS][sky][knot] = p->futures[sky][knot];
            }
        }
    }
}

/* Without a meter, it shows in the level. But more may have come to a battery that is now full,
 * and less to one that is empty. */
static float arrival_in(const hl_slot *slot, forecast expected)
{
    const float unfed = level_after(slot->obs.battery - slot->spent, 0.0f);
    const float rise = at_least(slot->next_level - unfed, 0.0f);

    if (IS_METERED) {
        return slot->arrival;
    }
    if (slot->next_level >= FULL * HL_CAPACITY) {
        return at_least(rise, expected.mean + expected.spread / 2.0f);
    }
    return slot->next_level > 0.0f ? rise : lesser(rise, expected.mean);
}

static void update(hl_policy *s, const hl_slot *slot)
{
    const forecast expected = forecast_at(s, in_periods(slot->obs.time_of_day));
    const float arrival = arrival_in(slot, expected);
    hl_period *period = &s->periods[period_of(slot->obs.time_of_day)];

    s->sky *= STAY;
    if (expected.spread > 0.0f) { /* the dark says nothing of the sky */
        const float weight = expected.spread / (expected.spread + DIM * s->planner.mean_arrival);
        const float sign = clamped((arrival - expected.mean) / expected.spread, -1.0f, 1.0f);
        s->sky = blend(s->sky, sign, TRUST * weight);
    }
    (void)note(&s->planner, slot, arrival);
    period->slots_seen = lesser(period->slots_seen + 1.0f, MOST_SEEN);
    period->mean += (arrival - period->mean) / period->slots_seen;
    period->deviation += (fabsf(arrival - expected.mean) - period->deviation) / period->slots_seen;
    step_back(s);
}
