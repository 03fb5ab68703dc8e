db.incr(job.data)
