/* The most that the reward and what is kept are worth together; and in `spent`, that spending.
 * A row of OPTIONS has the least gain that it holds for, then energies and their rewards in turn.
 * If BY_SNR, an energy is for a gain of 1. */
static float best(const float *future, float level, float gain, float *spent)
{
    int row = 0, i;
    float highest;

    while (row + 1 < OPTION_ROWS && OPTIONS[row + 1][0] <= gain) {
        row++;
    }
    *spent = 0.0f;
    highest = OPTIONS[row][2] + interpolated(future, level);
    for (i = 3; i < OPTION_COLUMNS && (gain > 0.0f || !BY_SNR); i += 2) {
        const float cost = MARGIN * (WAKE_COST + OPTIONS[row][i] / (BY_SNR ? gain : 1.0f));
        float value;
        if (cost > lesser(level, HL_MAX_SPEND)) {
            break;
        }
        value = OPTIONS[row][i + 1] + interpolated(future, level - cost);
        if (value > highest) {
            highest = value;
            *spent = cost;
        }
    }
    return highest;
}
