db.begin()
for n in 1..number.parse(query.count) do jobs.enqueue("count", {n: n}) end
{ok: true}
