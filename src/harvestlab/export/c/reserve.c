/* What the timer calls for, or as much more of `wanted` as lies above the reserve. */
static float behind_reserve(hl_policy *s, float level, float wanted)
{
    return at_least(due_readings(s, level), lesser(wanted, level - RESERVE));
}
