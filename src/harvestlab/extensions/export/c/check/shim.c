/* The one entry by which the simulator and the emulators call an exported policy. */
#include "policy.h"

typedef union {
    hl_observation obs;
    float room[6];
} seen;

/* `Exchange` in harness.py has the same layout. */
typedef struct {
    seen now, after;
    float spent, reward, asked, gauge;
    uint32_t seconds, number; /* the seed or the end of WAKES going in; the state's size coming out */
    hl_state state;
} exchange;

enum { SIZE = 0, INIT = 1, ACT = 2, LEARN = 4, WAKES = 8 };

void shim(exchange *x, uint32_t calls);

void shim(exchange *x, uint32_t calls)
{
    if (calls == SIZE) {
        x->number = sizeof x->state;
    }
    if (calls & INIT) {
        hl_init(&x->state, x->number);
    }
#if HL_HAS_NODE
    if (calls & ACT) {
        x->asked = (float)hl_readings(&x->state, x->gauge, x->seconds);
    }
    if (calls & WAKES) {
        uint32_t now = x->seconds;

        x->asked = 0.0f;
        while ((now += hl_sleep_seconds(&x->state, now)) < x->number) {
            x->asked += (float)hl_due(&x->state, x->gauge, now);
        }
    }
#else
    if (calls & ACT) {
        x->asked = hl_act(&x->state, &x->now.obs);
    }
    if (calls & LEARN) {
        hl_learn(&x->state, &x->now.obs, x->spent, x->reward, &x->after.obs);
    }
#endif
}
