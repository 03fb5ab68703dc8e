// A counter: the sum is used.
{ok: db.incr("ids") > 0}
