lib.run(job.data, job)
