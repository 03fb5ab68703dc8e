count = number.parse(db.get("ticks") or "0")
for n in 1..30000 do x = n end
db.set("ticks", count + 1)
