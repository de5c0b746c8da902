/* The most that the reward and what is kept are worth together; and in `spent`, that spending.
 * The reward is a logarithm: send more while that earns more than the energy is worth kept. */
static float best(const float *future, float level, float gain, float *spent)
{
    const float top = level - WAKE_COST, most = lesser(level, HL_MAX_SPEND) - WAKE_COST;
    float energy = 0.0f, width, rise, value;
    int j;

    *spent = 0.0f;
    if (gain <= 0.0f || top <= KNOTS[0]) {
        return interpolated(future, level);
    }
    for (j = cell_of(top);; j--) {
        const float end = lesser(top - KNOTS[j], most);
        width = KNOTS[j + 1] - KNOTS[j];
        rise = future[j + 1] - future[j];
        if (gain * width <= rise * (1.0f + gain * end)) {
            energy = at_least(width / rise - 1.0f / gain, energy);
            break;
        }
        energy = end;
        if (end >= most || j == 0) {
            break;
        }
    }
    value = log_1p(gain * energy) + future[j] + rise / width * (top - energy - KNOTS[j]);
    if (WAKE_COST > 0.0f) {
        const float idle = interpolated(future, level);
        if (idle >= value) {
            return idle;
        }
    }
    *spent = WAKE_COST + energy;
    return value;
}
