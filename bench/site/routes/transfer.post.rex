from = `account:${query.from}`
to = `account:${query.to}`
balance = number.parse(db.get(from) or "1000000")
unless balance >= 1 do res.abort(402, {error: "not enough"}) end
db.set(from, balance - 1)
db.set(to, number.parse(db.get(to) or "1000000") + 1)
{ok: true}
