{sent: jobs.signal(query.id, "go", time.now())}
