jobs.fail("no luck")
