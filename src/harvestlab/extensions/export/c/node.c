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

#if SLEEPS_THROUGH
/* A plain timer needs no slots. `opened` is the second of its next reading, and `planned` the rest
 * of that time, in units of 2^-32. */
#define LONGEST_SLEEP (WAIT_WHOLE + 1u)

uint32_t hl_due(hl_state *s, float gauge, uint32_t seconds)
{
    uint32_t due = 0;

    if (!s->is_open || seconds - s->opened + LONGEST_SLEEP > 2 * LONGEST_SLEEP - 1u) {
        s->opened = seconds; /* a start, a brown-out, or a clock that was set */
        s->is_open = 1;
    }
    for (; seconds - s->opened <= LONGEST_SLEEP; due++) {
        const uint32_t before = s->planned;

        s->planned += WAIT_FRACTION;
        s->opened += WAIT_WHOLE + (s->planned < before ? 1u : 0u);
    }
    s->offered = is_plausible(gauge) ? (uint32_t)lesser((float)due, level_of(gauge)) : due;
    return s->offered;
}

uint32_t hl_wake_time(const hl_state *s) { return s->is_open ? s->opened : 0u; }
#else
#define LONGEST_SLEEP HL_SLOT_SECONDS
#define OWED_PACE ((float)OWED_WHOLE + (float)OWED_FRACTION / 4294967296.0f)

/* The share of the timer's wait that has passed at a slot's start, in units of 2^-32. */
static uint32_t phase_at(uint32_t seconds)
{
    return (uint32_t)((seconds / HL_SLOT_SECONDS - 1u) * OWED_FRACTION);
}

/* The share of their spacing by which a slot's readings start late. They keep in step with the
 * timer, since on the edges of slots some waits would be longer than the timer's. */
static float lead_of(uint32_t phase)
{
    const float lead = (1.0f - (float)phase / 4294967296.0f) / lesser(OWED_PACE, 1.0f);

    return lead > 1.0f ? lead - floorf(lead - 0.001f) : lead;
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
    s->lead = lead_of(is_plausible(gauge) ? s->policy.timer : phase_at(seconds));
#else
    s->lead = lead_of(phase_at(seconds));
#endif
    if (!s->is_open) { /* it may lose its state again, so it does not wait */
        s->lead = 0.0f;
    }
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

/* The seconds from a slot's start to one of its readings, which are evenly spaced. */
static uint32_t offset_of(const hl_state *s, uint32_t reading)
{
    const float count = (float)s->planned, place = (float)reading + s->lead;
    const float pace = OWED_PACE > 1.0f && fabsf(count - OWED_PACE) < 1.0f ? OWED_PACE : count;
    const float slot = (float)HL_SLOT_SECONDS;

    if (reading >= s->planned) {
        return HL_SLOT_SECONDS;
    }
    return (uint32_t)clamped(place * slot / pace - 0.5f, 0.0f, slot - 1.0f);
}

uint32_t hl_due(hl_state *s, float gauge, uint32_t seconds)
{
    if (!s->is_open || seconds - s->opened >= HL_SLOT_SECONDS) {
        open_slot(s, gauge, seconds);
    }
    for (s->offered = 0; s->handed_out < s->planned; s->offered++, s->handed_out++) {
        if (offset_of(s, s->handed_out) > seconds - s->opened) {
            break;
        }
    }
    return s->offered;
}

uint32_t hl_wake_time(const hl_state *s)
{
    return s->is_open ? s->opened + offset_of(s, s->handed_out) : 0u;
}
#endif

void hl_sent(hl_state *s, uint32_t count)
{
    s->sent = clamped(s->sent + ((float)count - (float)s->offered), 0.0f, HL_CAPACITY);
    s->offered = count;
}

uint32_t hl_sleep_seconds(const hl_state *s, uint32_t seconds)
{
    const uint32_t wait = hl_wake_time(s) - seconds;

    return wait <= LONGEST_SLEEP ? wait : 0u;
}
