// The next messages after the id ?after=, oldest first. A page that was offline catches up with these.

prefix = `message:${room}:`
res.headers.cache-control = "no-store"
[json.parse(row.value) for row in db.list(prefix, {after: prefix + (isString(query.after) or ""), limit: 200})]
