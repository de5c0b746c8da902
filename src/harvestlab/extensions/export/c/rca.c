/* The robust clipped affine policy, before clipping. */
static float rca(const hl_observation *obs, float p, float q, float gamma_hat)
{
    if (obs->gain <= 0.0f) {
        return 0.0f;
    }
    return (q * obs->battery - (1.0f - p) / obs->gain + 1.0f / gamma_hat) / (1.0f - p + q);
}

/* p follows the share of the free room that the arrival filled. No room says nothing. */
static float updated_p(float p, float rate, float kept, float after)
{
    const float room = HL_CAPACITY - kept;
    return room > 1e-6f * HL_CAPACITY ? p + rate * ((after - kept) / room - p) : p;
}
