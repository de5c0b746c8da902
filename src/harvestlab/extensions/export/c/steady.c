static float decide(hl_policy *s, const hl_observation *obs)
{
    float spent;

    (void)best(s->planner.futures[0], obs->battery, obs->gain, &spent);
    return spent;
}

/* Each slot improves one knot of V. After the last, W follows from V. */
static void update(hl_policy *s, const hl_slot *slot)
{
    hl_planner *p = &s->planner;
    const float arrival = lesser(slot->arrival, HL_CAPACITY + BASE_LOAD);
    const float rate = note(p, slot, arrival);
    int knot, cell;

    count(&s->arrivals, p->mean_arrival, arrival, rate);
    improve(p, 0, (int)s->knot);
    if (++s->knot < HL_KNOTS) {
        return;
    }
    s->knot = 0;
    for (knot = 0; knot < HL_KNOTS; knot++) {
        float total = 0.0f, weight = 0.0f;
        for (cell = 0; cell < HL_CELLS; cell++) {
            const float chance = s->arrivals.chances[cell];
            if (chance > 0.0f) {
                total += chance * landed(p, 0, knot, s->arrivals.means[cell]);
                weight += chance;
            }
        }
        p->futures[0][knot] = total / weight;
    }
}
