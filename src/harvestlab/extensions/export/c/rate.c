/* Counts a slot, and returns 1/t. The count stops before it overflows. */
static float counted(uint32_t *t)
{
    if (*t < 0xFFFFFFFFul) {
        ++*t;
    }
    return 1.0f / (float)*t;
}

/* A plain mean at first, and a moving one later. */
static float at_least(float rate, float least) { return rate > least ? rate : least; }
