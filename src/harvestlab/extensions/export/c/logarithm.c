/* log(1 + x), accurate also for a small x. Not every math.h has log1pf. */
static float log_1p(float x)
{
    const float sum = 1.0f + x;
    return sum == 1.0f ? x : logf(sum) * (x / (sum - 1.0f));
}
