/* For a target without a C library. Zig's runtime has these functions. */
float expf(float);
float logf(float);
#define fabsf __builtin_fabsf
#define floorf __builtin_floorf
#define sqrtf __builtin_sqrtf
