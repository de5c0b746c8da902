typedef struct {
    uint32_t timer; /* the share of the next wait that has passed, in units of 2^-32 */
} hl_policy;
