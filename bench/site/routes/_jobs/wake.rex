// Fills its journal with `job.data` entries, and then says how long each signal took to wake it.
for step in 1..job.data / 2 do
  db.incr(`steps:${job.id}`)
  db.commit()
end
while true do
  db.incr("parked")
  sent = jobs.wait("go")
  db.set("woke-ms", time.now() - sent)
end
