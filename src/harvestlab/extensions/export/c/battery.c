/* The next level, if a battery could hold any amount or less than nothing. */
static float level_after(float kept, float arrival)
{
    return kept - LEAKAGE * kept + (arrival - BASE_LOAD);
}
