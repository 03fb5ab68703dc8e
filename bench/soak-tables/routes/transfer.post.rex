// The soak site's transfer, with the balances and routes in rows, and its other marks in keys.
id = query.id
db.incr(`asked:${id}`)

from = sql`select balance from accounts where id = ${query.from}`.0
sql`update accounts set balance = ${from.balance - 1} where id = ${query.from}`
sql`update accounts set balance = balance + 1 where id = ${query.to}`
sql`insert into moves values (${id}, ${`${query.from} ${query.to}`})`
db.incr(`moved:${id}`)
jobs.enqueue("receipt", id)
when query.order do
  db.incr(`ordered:${id}`)
  jobs.enqueue("payer", jobs.enqueue("order", id))
end
{id: id}
