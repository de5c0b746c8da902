typedef struct {
    uint32_t unused; /* a table keeps nothing */
} hl_policy;
