/* The most that the reward and what is kept are worth together; and in `spent`, that spending.
 * A row of OPTIONS has the least gain that it holds for. Each of its options is then an energy,
 * its reward, and the slope with which the reward rises up to the next option.
 * If BY_SNR, an energy is for a gain of 1. */
static float best(const float *future, float level, float gain, float *spent)
{
    const float allowed = lesser(level, HL_MAX_SPEND), scale = BY_SNR ? gain : 1.0f;
    const float margin = (scale == 1.0f && WAKE_COST == 0.0f) ? 1.0f : MARGIN;
    const IN_FLASH float *options;
    int row = 0, i, j;
    float highest;

    while (row + 1 < OPTION_ROWS && OPTIONS[row + 1][0] <= gain) {
        row++;
    }
    options = &OPTIONS[row][1];
    *spent = 0.0f;
    highest = options[1] + interpolated(future, level);
    if (scale <= 0.0f) {
        return highest;
    }

    /* The best lies at a corner of the reward, */
    for (i = 3; i < OPTION_COLUMNS - 1; i += 3) {
        float cost = WAKE_COST + options[i] / scale, value;
        if (cost > allowed * margin) {
            break;
        }
        cost = lesser(margin * cost, allowed);
        value = options[i + 1] + interpolated(future, level - cost);
        if (value > highest) {
            highest = value;
            *spent = cost;
        }
    }

    /* or on one of its slopes, where what is kept lies at a knot or no more may be spent. */
    for (i = 0, j = cell_of(level); HAS_SLOPES && j >= 0; j--) {
        const float cost = lesser(level - KNOTS[j], allowed), energy = scale * (cost - WAKE_COST);
        while (i + 3 < OPTION_COLUMNS - 1 && options[i + 3] <= energy) {
            i += 3;
        }
        if (energy > 0.0f && options[i + 2] > 0.0f) {
            const float reward = options[i + 1] + options[i + 2] * (energy - options[i]);
            const float value = reward + interpolated(future, level - cost);
            if (value > highest) {
                highest = value;
                *spent = cost;
            }
        }
        if (cost >= allowed) {
            break;
        }
    }
    return highest;
}
