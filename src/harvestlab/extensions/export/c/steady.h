typedef struct {
    hl_planner planner;
    hl_law arrivals;
    uint32_t knot; /* the next to improve */
#if HL_HAS_RESERVE
    uint32_t timer; /* the share of the next wait that has passed, in units of 2^-32 */
#endif
} hl_policy;
