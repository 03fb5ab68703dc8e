db.incr("jobs-done")
