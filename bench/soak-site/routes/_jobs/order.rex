// Waits for two signals, and fails once after a checkpoint. Each reload changes the key on the next
// line, so the orders that are under way need the code that they began with.
db.get("version-0")
id = job.data
db.incr(`order-began:${id}`)
first = jobs.wait("paid")
db.incr(`order-paid:${id}`)
jobs.checkpoint()
when job.attempt == 1 do jobs.fail("the first attempt always fails") end
second = jobs.wait("paid")
db.incr(`order-ended:${id}`)
db.set(`order-signals:${id}`, `${first} ${second}`)
