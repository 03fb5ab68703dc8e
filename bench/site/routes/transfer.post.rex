// Between two of 256 accounts.
from = `account:${crypto.random(1)}`
to = `account:${crypto.random(1)}`
db.begin()
balance = number.parse(db.get(from) or "1000000")
unless balance >= 1 do res.abort(402, {error: "not enough"}) end
db.set(from, balance - 1)
db.set(to, number.parse(db.get(to) or "1000000") + 1)
{ok: true}
