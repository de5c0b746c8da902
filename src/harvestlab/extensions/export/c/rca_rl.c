/* The numbers in the comments are the lines of the paper's Algorithm 3. */

static float sigmoid(float x) { return 1.0f / (1.0f + expf(-x)); }

static float softplus(float x) { return x > 17.0f ? x : log_1p(expf(x)); }

/* The relative value of a battery level. */
static float h(const hl_value_function *f, float level)
{
    return log_1p(f->gamma_hat * f->q * level) / f->q;
}

/* One step of Adam or of plain descent. The bounds keep all within single precision. */
static void move(const hl_policy *s, hl_parameter *theta, float gradient, float highest)
{
    float direction = clamped(gradient, -1e17f, 1e17f);

    if (IS_ADAM) {
        theta->first_moment += 0.1f * (direction - theta->first_moment);
        theta->second_moment += 0.001f * (direction * direction - theta->second_moment);
        direction = theta->first_moment / (1.0f - s->beta1_power) /
                    (sqrtf(theta->second_moment / (1.0f - s->beta2_power)) + 1e-8f);
    }
    theta->value = clamped(theta->value - ETA3 * direction, -25.0f, highest);
}

/* 19-21: a gradient step on the sum of (H - h(B))^2 / (N g^2). */
static void fit_minibatch(hl_policy *s)
{
    const hl_value_function *f = &s->online;
    const float scale = 2.0f / ((float)BATCH_SIZE * at_least(s->g_hat * s->g_hat, 1e-12f));
    const float stored = (float)(s->t < HL_REPLAY_SIZE ? s->t : HL_REPLAY_SIZE);
    float by_q = 0.0f, by_gamma_hat = 0.0f;
    uint32_t i;

    for (i = 0; i < BATCH_SIZE; i++) {
        const hl_transition *old = &s->replay[(uint32_t)(uniform(s->random) * stored)];
        const float wanted = old->reward - s->g_hat + h(&s->target, old->next_level);
        const float value = h(f, old->level);
        const float by_value = scale * (value - wanted);
        const float slope = old->level / (1.0f + f->gamma_hat * f->q * old->level);

        by_gamma_hat += by_value * slope;
        by_q += by_value * (f->gamma_hat * slope - value) / f->q;
    }
    s->beta1_power = at_least(0.9f * s->beta1_power, 1e-30f);
    s->beta2_power = at_least(0.999f * s->beta2_power, 1e-30f);
    move(s, &s->theta_gamma, by_gamma_hat * sigmoid(s->theta_gamma.value), 1e6f);
    move(s, &s->theta_q, by_q * f->q * sigmoid(-s->theta_q.value), 25.0f);
    s->online.gamma_hat = softplus(s->theta_gamma.value);
    s->online.q = sigmoid(s->theta_q.value);
}

/* 9: the RCA action or, with probability EPSILON, a uniform one. */
static float decide(hl_policy *s, const hl_observation *obs)
{
    if (EPSILON > 0.0f && uniform(s->random) < EPSILON) {
        return uniform(s->random) * lesser(obs->battery, HL_MAX_SPEND);
    }
    return rca(obs, s->p, s->online.q, s->online.gamma_hat);
}

static void update(hl_policy *s, const hl_slot *slot)
{
    const float level = slot->obs.battery, next_level = slot->next_level;
    const float rate = counted(&s->t);
    hl_transition *newest = &s->replay[s->next];

    /* 11 */
    newest->level = level;
    newest->next_level = next_level;
    newest->reward = slot->reward;
    s->next = s->next + 1 < HL_REPLAY_SIZE ? s->next + 1 : 0;

    /* 12-15 */
    s->p = updated_p(s->p, at_least(rate, ETA1), level - slot->spent, next_level);
    s->g_hat += at_least(rate, ETA2) *
                ((slot->reward - s->g_hat) + (h(&s->target, next_level) - h(&s->target, level)));

    if (s->t == WARMUP) { /* 17 */
        s->online.q = clamped(s->p, 1e-3f, 1.0f - 1e-3f);
        s->theta_q.value = logf(s->online.q / (1.0f - s->online.q));
    } else if (s->t > WARMUP) {
        fit_minibatch(s);
        if (++s->since_target == TARGET_INTERVAL) { /* 23 */
            s->since_target = 0;
            s->target = s->online;
        }
    }
}
