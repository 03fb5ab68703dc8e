db.incr("ticks")
