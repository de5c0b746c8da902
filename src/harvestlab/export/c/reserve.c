/* What the timer calls for, or as much more of `wanted` as lies above the reserve. */
static float behind_reserve(hl_policy *s, float level, float wanted)
{
    return clamped(lesser(wanted, level - RESERVE), due_readings(s, level), HL_CAPACITY);
}
