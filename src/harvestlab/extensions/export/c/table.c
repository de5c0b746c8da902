/* SHARES holds what to spend, in 65,535ths of the most that may be, on a grid whose last axis
 * runs fastest. POINTS has the SIZES[i] points of each axis in turn. */
static float decide(hl_policy *s, const hl_observation *obs)
{
    const float inputs[AXES] = INPUTS(obs);
    const IN_FLASH float *points = POINTS;
    float shares[AXES], total = 0.0f;
    uint32_t cells[AXES];
    unsigned axis, corner;

    (void)s;
    for (axis = 0; axis < AXES; points += SIZES[axis++]) {
        uint32_t low = 0, high = SIZES[axis] - 1;
        while (high - low > 1) {
            const uint32_t middle = (low + high) / 2;
            if (points[middle] <= inputs[axis]) {
                low = middle;
            } else {
                high = middle;
            }
        }
        cells[axis] = low;
        shares[axis] =
            clamped((inputs[axis] - points[low]) / (points[high] - points[low]), 0.0f, 1.0f);
    }
    for (corner = 0; corner < 1u << AXES; corner++) {
        float weight = 1.0f;
        uint32_t index = 0;
        for (axis = 0; axis < AXES; axis++) {
            const unsigned is_upper = (corner >> axis) & 1u;
            weight *= is_upper ? shares[axis] : 1.0f - shares[axis];
            index = index * SIZES[axis] + cells[axis] + is_upper;
        }
        total += weight * (float)SHARES[index];
    }
    return total * (1.0f / 65535.0f) * lesser(obs->battery, HL_MAX_SPEND);
}
