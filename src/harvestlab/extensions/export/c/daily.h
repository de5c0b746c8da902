/* The harvest of a slot in one period of the day. */
typedef struct {
    float mean, deviation, slots_seen;
} hl_period;

typedef struct {
    hl_planner planner;
    hl_period periods[HL_PERIODS];
    float table[HL_PERIODS][HL_SKIES][HL_KNOTS]; /* W at each period's start */
    uint32_t step;                               /* the slot of the day that the sweep is at */
    float sky;                                   /* from -1, dull, to 1, bright */
#if HL_HAS_RESERVE
    uint32_t timer; /* the share of the next wait that has passed, in units of 2^-32 */
#endif
} hl_policy;
