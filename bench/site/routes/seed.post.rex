// Stores what the other routes read.
for row in json.parse(body) do db.set(row.key, row.value) end
{ok: true}
