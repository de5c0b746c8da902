/* What the timer calls for, or as much more of `wanted` as lies above the reserve. */
static float behind_reserve(hl_policy *s, float level, float wanted)
{
    return clamped(lesser(wanted, level - RESERVE), timer_count(s, level), HL_CAPACITY);
}
