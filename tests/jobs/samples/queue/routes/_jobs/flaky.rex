when job.attempt == 1 do jobs.fail("not yet") end db.set("flaky", job.attempt)
