// Every request reads and writes the same key.
db.set("hot", number.parse(db.get("hot") or "0") + 1)
{ok: true}
