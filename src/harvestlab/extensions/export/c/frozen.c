/* This policy learns nothing. */
static void update(hl_policy *s, const hl_slot *slot)
{
    (void)s;
    (void)slot;
}
