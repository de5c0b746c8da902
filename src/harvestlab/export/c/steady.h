typedef struct {
    hl_planner planner;
    hl_law arrivals;
    uint8_t knot; /* the next to improve */
} hl_policy;
