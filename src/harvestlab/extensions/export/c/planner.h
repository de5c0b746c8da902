/* A law: the chance of each cell, and the mean of what fell into it. */
typedef struct {
    float chances[HL_CELLS], means[HL_CELLS];
} hl_law;

typedef struct {
    float values[HL_SKIES][HL_KNOTS];  /* V: what a level is worth before spending */
    float futures[HL_SKIES][HL_KNOTS]; /* W: what is kept is worth */
    hl_law gains;
    float mean_gain, mean_arrival, mean_reward;
    uint32_t t; /* slots learnt on */
} hl_planner;
