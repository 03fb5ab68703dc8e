// The next messages after the event ?after=, oldest first. A page that was offline catches up with these.

res.headers.cache-control = "no-store"
kept = events.since(lib.channel(room), isString(query.after), {limit: 200})
[when row.data do {...json.parse(row.data).messages.0, event: row.id} end for row in kept]
