// Holds a large answer in its journal between two writes, so that a half-done run shows.
db.incr("lists-begun")
rows = db.list("large:")
time.sleep(100)
db.incr("lists-ended")
rows.size
