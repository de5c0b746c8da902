typedef struct {
    float p, q, gamma_hat;
    uint32_t t;       /* slots learnt on */
    uint32_t since_q; /* of those, since q was last set */
} hl_policy;
