// Writes the same random value on each side of a sleep, so that a resumed attempt that differs shows.
token = time.uuid()
db.incr(`job-began:${job.data}`)
db.set(`job-token:${job.data}`, token)
time.sleep(30)
db.incr(`job-ended:${job.data}`)
when db.get(`job-token:${job.data}`) != token do db.incr(`job-differed:${job.data}`) end
