// Computes between two commits, so a handler that is cut off shows in the counts.
db.incr("overload-begun")
db.commit()
for n in 1..2000000 do x = n * 2 end
db.incr("overload-ended")
{ok: true}
