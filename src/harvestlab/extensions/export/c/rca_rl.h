typedef struct {
    float value, first_moment, second_moment;
} hl_parameter;

typedef struct {
    float q, gamma_hat;
} hl_value_function;

typedef struct {
    float level, next_level, reward;
} hl_transition;

typedef struct {
    uint64_t random[4];
    float p;
    float g_hat; /* the throughput estimate */
    hl_value_function online, target;
    hl_parameter theta_q, theta_gamma; /* q is the sigmoid of one, gamma_hat the softplus */
    float beta1_power, beta2_power;
    uint32_t t;            /* slots learnt on */
    uint32_t since_target; /* of those, since the target was last copied */
    uint32_t next;         /* the place in `replay` to write */
    hl_transition replay[HL_REPLAY_SIZE];
} hl_policy;
