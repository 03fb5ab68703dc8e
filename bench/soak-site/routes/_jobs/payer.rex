// The first signal may come before the order waits for it.
jobs.signal(job.data, "paid", "first")
time.sleep(500)
jobs.signal(job.data, "paid", "second")
