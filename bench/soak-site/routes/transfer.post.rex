// Moves money and enqueues a receipt, all or nothing. Each step leaves a count under the request's id.
id = query.id
db.incr(`asked:${id}`)

db.begin()
from = `account:${query.from}`
to = `account:${query.to}`
db.set(from, number.parse(db.get(from) or "0") - 1)
db.set(to, number.parse(db.get(to) or "0") + 1)
db.set(`route:${id}`, `${query.from} ${query.to}`)
db.incr(`moved:${id}`)
jobs.enqueue("receipt", id)
when query.order do
  db.incr(`ordered:${id}`)
  jobs.enqueue("payer", jobs.enqueue("order", id))
end
{id: id}
