/* Step i holds from FLOORS[i] up. Its readings a slot are in fixed point, which never drifts. */
static float decide(hl_policy *s, const hl_observation *obs)
{
    int step = 0;
    uint32_t due;

    while (step < STEPS - 1 && obs->battery < FLOORS[step]) {
        step++;
    }
    s->timer += PACE_FRACTIONS[step];
    due = WHOLE_PACES[step] + (s->timer < PACE_FRACTIONS[step] ? 1u : 0u);
    return lesser((float)due, floorf(lesser(obs->battery, HL_MAX_SPEND)));
}
