// Leaves a trace on each side of a sleep, so that a repeated, lost or altered step shows afterwards.
id = query.id
token = `${time.uuid()}/${crypto.random(8)}`

db.incr(`began:${id}`)
db.set(`token:${id}`, token)
log.info(`trace began ${id} ${token}`)

time.sleep(number.parse(query.sleep))

stored = db.get(`token:${id}`)
turn = db.incr("total")
log.info(`trace ended ${id} ${token}`)

{id: id, token: token, stored: stored, turn: turn}
