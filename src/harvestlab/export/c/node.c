static float level_of(float gauge)
{
#if HL_GAUGE_IN_VOLTS
    const float volts = clamped(gauge, EMPTY_VOLTS, FULL_VOLTS);
    const float share = (volts - EMPTY_VOLTS) * (volts + EMPTY_VOLTS) /
                        ((FULL_VOLTS - EMPTY_VOLTS) * (FULL_VOLTS + EMPTY_VOLTS));
#else
    const float share = clamped(gauge, 0.0f, 1.0f);
#endif
    return share > 0.0f ? share * HL_CAPACITY : LEAST_LEVEL; /* a coarse gauge reads empty early */
}

/* Whether a running node's gauge could read so. A cell's voltage is no share from 0 to 1. */
static int is_plausible(float gauge)
{
#if HL_GAUGE_IN_VOLTS
    return gauge >= 0.5f * EMPTY_VOLTS && gauge <= 1.5f * FULL_VOLTS;
#else
    return gauge >= -0.5f && gauge <= 1.5f;
#endif
}

/* The readings that are owed in the slot at this time. It needs neither gauge nor state. */
static uint32_t owed_at(uint32_t seconds)
{
    const uint32_t fraction = OWED_FRACTION; /* of a reading, in units of 2^-32 */
    const uint32_t part = (uint32_t)(seconds / HL_SLOT_SECONDS * fraction);

    return OWED_WHOLE + (part < fraction ? 1u : 0u);
}

/* Learns from the slot of the last call, if it has just ended, or ended in a brown-out. */
static void close_slot(hl_state *s, hl_observation *now, uint32_t elapsed)
{
    const float unfed = level_after(s->last.battery - s->sent, 0.0f);
    const float reward = log_1p(s->sent);

    if (elapsed >= HL_SLOT_SECONDS + HL_SLOT_SECONDS / 2 + 1) {
        hl_observation empty = *now;
        empty.battery = 0.0f;
        if (unfed < 0.0f) {
            hl_learn(s, &s->last, s->sent, reward, &empty);
        }
    } else if (elapsed > HL_SLOT_SECONDS / 2) {
        now->last_arrival = clamped(now->battery - unfed, 0.0f, MOST_ARRIVAL);
        hl_learn(s, &s->last, s->sent, reward, now);
    }
}

uint32_t hl_readings(hl_state *s, float gauge, uint32_t seconds)
{
    hl_observation now = s->last;
    float asked, spare;

    if (!is_number(gauge) || (!HL_GAUGE_IN_VOLTS && gauge > 1.5f)) {
        s->has_last = 0;
        s->offered = is_number(gauge) ? owed_at(seconds) : 0u;
        return s->offered;
    }
    now.gain = 1.0f;
    now.last_arrival = 0.0f;
    now.battery = level_of(gauge);
    now.time_of_day = (float)(seconds % 86400ul) / 3600.0f;
    if (s->has_last) {
        close_slot(s, &now, seconds - s->seconds);
    }

    /* A part of a reading is owed to the next slot, and paid only if the node stays up. */
    asked = hl_act(s, &now);
    spare = clamped(now.battery - BASE_LOAD / (1.0f - LEAKAGE), 0.0f, HL_MAX_SPEND);
    s->sent = floorf(clamped(asked + s->owed, asked, spare > asked ? spare : asked));
    s->owed = lesser(asked + s->owed - s->sent, 0.999f);
    s->last = now;
    s->seconds = seconds;
    s->has_last = 1;
    s->offered = (uint32_t)s->sent;
    return s->offered;
}

/* Decides a slot's readings. A wake that is a little late does not delay the later slots. */
static void open_slot(hl_state *s, float gauge, uint32_t seconds)
{
    if (s->is_open && seconds - s->opened < 2 * HL_SLOT_SECONDS) {
        seconds = s->opened + HL_SLOT_SECONDS;
    }
#if HAS_TIMER
    if (!s->is_open) { /* set by the clock, so that a state that is often lost still keeps time */
        s->policy.timer = (uint32_t)((seconds / HL_SLOT_SECONDS - 1u) * PACE_FRACTIONS[0]);
    }
#endif
    s->sent = clamped(s->sent - (float)(s->planned - s->handed_out), 0.0f, HL_MAX_SPEND);
    if (is_plausible(gauge)) {
        s->planned = hl_readings(s, gauge, seconds);
    } else {
        s->has_last = 0;
        s->planned = owed_at(seconds);
    }
    s->handed_out = 0;
    s->opened = seconds;
    s->is_open = 1;
}

/* A slot's readings are evenly spaced from its start. This many seconds pass before one of them. */
static uint32_t offset_of(const hl_state *s, uint32_t reading)
{
    return reading < s->planned ? (uint32_t)((uint64_t)reading * HL_SLOT_SECONDS / s->planned)
                                : HL_SLOT_SECONDS;
}

uint32_t hl_due(hl_state *s, float gauge, uint32_t seconds)
{
    uint64_t reached;

    if (!s->is_open || seconds - s->opened >= HL_SLOT_SECONDS) {
        open_slot(s, gauge, seconds);
    }
    reached = (uint64_t)(seconds - s->opened + 1u) * s->planned;
    reached = (reached + HL_SLOT_SECONDS - 1u) / HL_SLOT_SECONDS;
    s->offered = reached > s->handed_out ? (uint32_t)reached - s->handed_out : 0u;
    s->handed_out += s->offered;
    return s->offered;
}

void hl_sent(hl_state *s, uint32_t count)
{
    s->sent = clamped(s->sent + ((float)count - (float)s->offered), 0.0f, HL_CAPACITY);
    s->offered = count;
}

uint32_t hl_wake_time(const hl_state *s)
{
    return s->is_open ? s->opened + offset_of(s, s->handed_out) : 0u;
}

uint32_t hl_sleep_seconds(const hl_state *s, uint32_t seconds)
{
    const uint32_t wait = hl_wake_time(s) - seconds;

    return wait <= HL_SLOT_SECONDS ? wait : 0u;
}
