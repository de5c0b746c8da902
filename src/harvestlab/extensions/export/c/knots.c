/* The stretch between two KNOTS that holds a level. */
static int cell_of(float level)
{
    int low = 0, high = HL_KNOTS - 1;

    while (high - low > 1) {
        const int middle = (low + high) / 2;
        if (KNOTS[middle] <= level) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return low;
}

static float interpolated(const float *row, float level)
{
    const int j = cell_of(level);
    const float share = clamped((level - KNOTS[j]) / (KNOTS[j + 1] - KNOTS[j]), 0.0f, 1.0f);

    return row[j] + share * (row[j + 1] - row[j]);
}
