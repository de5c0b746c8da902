/* Step i holds from FLOORS[i] up. Its readings a slot are in fixed point, which never drifts. */
static float timer_count(hl_policy *s, float level)
{
    int step = 0;
    uint32_t due;

    while (step < TIMER_STEPS - 1 && level < FLOORS[step]) {
        step++;
    }
    s->timer += PACE_FRACTIONS[step];
    due = WHOLE_PACES[step] + (s->timer < PACE_FRACTIONS[step] ? 1u : 0u);
    return lesser((float)due, floorf(lesser(level, HL_MAX_SPEND)));
}
