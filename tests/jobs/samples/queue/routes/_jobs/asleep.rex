db.incr("asleep") time.sleep(120000) db.incr("awake")
