// Runs each night. Deletes old messages, and the rooms that have none left.

cutoff = time.now() - config.keep_days * 86400 * 1000
for room in lib.rooms() do
  prefix = `message:${room.id}:`
  // A commit for each batch, so that a new message conflicts with little.
  while true do
    rows = db.list(prefix, {limit: 500})
    old = [json.parse(row.value).at < cutoff and row.key for row in rows]
    for key in old do db.delete(key) end
    when rows == [] do db.delete(`room:${room.id}`) end
    db.commit()
    when old == [] do break end
  end
end
