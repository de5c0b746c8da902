/* More readings are wanted in proportion to the charge above the reserve. */
static float decide(hl_policy *s, const hl_observation *obs)
{
    (void)s;
    return SLOPE * (obs->battery - RESERVE);
}
