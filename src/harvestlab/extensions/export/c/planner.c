/* Cells widen with their distance from zero. */
static void count(hl_law *law, float mean, float value, float rate)
{
    const float place = mean > 0.0f ? (float)HL_CELLS / REACH * sqrtf(value / mean) : 0.0f;
    const int cell = (int)lesser(place, (float)(HL_CELLS - 1));
    int i;

    for (i = 0; i < HL_CELLS; i++) {
        law->chances[i] = law->chances[i] > 1e-9f ? law->chances[i] - rate * law->chances[i] : 0.0f;
    }
    law->chances[cell] += rate;
    law->means[cell] += rate / law->chances[cell] * (value - law->means[cell]);
}

/* Returns the learning rate. */
static float note(hl_planner *p, const hl_slot *slot, float arrival)
{
    const float rate = at_least(counted(&p->t), FORGETTING);

    p->mean_gain += rate * (slot->obs.gain - p->mean_gain);
    p->mean_arrival += rate * (arrival - p->mean_arrival);
    p->mean_reward += rate * (slot->reward - p->mean_reward);
    count(&p->gains, p->mean_gain, slot->obs.gain, rate);
    return rate;
}

/* One entry of V, from W. */
static void improve(hl_planner *p, int sky, int knot)
{
    float total = 0.0f, weight = 0.0f, spent;
    int cell;

    for (cell = 0; cell < HL_CELLS; cell++) {
        const float chance = p->gains.chances[cell];
        if (chance > 0.0f) {
            total += chance * best(p->futures[sky], KNOTS[knot], p->gains.means[cell], &spent);
            weight += chance;
        }
    }
    p->values[sky][knot] = total / weight;
}

/* V after an arrival, less V[0][0]. Going down costs the mean reward until the restart. */
static float landed(const hl_planner *p, int sky, int knot, float arrival)
{
    const float level = level_after(KNOTS[knot], arrival);
    const float value = interpolated(p->values[sky], level) - p->values[0][0];

    if (level >= KNOTS[0]) {
        return value;
    }
    return value - at_least(p->mean_reward, 0.0f) * RESTART / at_least(p->mean_arrival, BASE_LOAD);
}
