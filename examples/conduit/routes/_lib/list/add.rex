// Puts an article in a list, unless it is there. Call it in a transaction.
extern list: string
extern id: integer

db.cas(`list:${list}:${id}`, none, id) and db.incr(`size:${list}`)
