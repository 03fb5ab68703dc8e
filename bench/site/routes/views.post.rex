// A blind write: the sum is dropped.
db.incr("views")
{ok: true}
