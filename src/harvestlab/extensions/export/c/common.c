static float lesser(float a, float b) { return a < b ? a : b; }

/* NaN gives `low`. Do not compile with -ffast-math, which assumes that there is none. */
static float clamped(float x, float low, float high) { return x > low ? lesser(x, high) : low; }
