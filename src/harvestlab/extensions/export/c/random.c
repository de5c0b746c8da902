/* Uniform in [0, 1), by Doty-Humphrey's SFC64. NumPy has it too, so Python can draw the same. */
static float uniform(uint64_t *x)
{
    const uint64_t drawn = x[0] + x[1] + x[3]++;

    x[0] = x[1] ^ (x[1] >> 11);
    x[1] = x[2] + (x[2] << 3);
    x[2] = ((x[2] << 24) | (x[2] >> 40)) + drawn;
    return (float)(uint32_t)(drawn >> 40) * (1.0f / 16777216.0f);
}

static void seed_with(uint64_t *x, uint32_t seed)
{
    int i;

    x[0] = x[1] = x[2] = seed;
    x[3] = 1;
    for (i = 0; i < 12; i++) {
        (void)uniform(x);
    }
}
