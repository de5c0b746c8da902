typedef struct {
    uint8_t unused; /* a table keeps nothing */
} hl_policy;
