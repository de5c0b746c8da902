static float level_of(float gauge)
{
#if HL_GAUGE_IN_VOLTS
    const float volts = clamped(gauge, EMPTY_VOLTS, FULL_VOLTS);
    const float share = (volts - EMPTY_VOLTS) * (volts + EMPTY_VOLTS) /
                        ((FULL_VOLTS - EMPTY_VOLTS) * (FULL_VOLTS + EMPTY_VOLTS));
#else
    const float share = clamped(gauge, 0.0f, 1.0f);
#endif
    return share * HL_CAPACITY;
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
    hl_observation now = NOTHING_SEEN;
    float asked, spare;

    if (!is_number(gauge)) {
        s->has_last = 0;
        return 0;
    }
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
    return (uint32_t)s->sent;
}
