id = number.parse(params.id)
user = sql`select cents from users where id = ${id}`.0
unless user.cents > 0 do res.abort(402, {error: "not enough"}) end
sql`update users set cents = ${user.cents - 1} where id = ${id}`
{ok: true}
