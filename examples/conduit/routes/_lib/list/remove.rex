// Takes an article out of a list, if it is there. Call it in a transaction.
extern list: string
extern id: integer

db.take(`list:${list}:${id}`) and db.incr(`size:${list}`, -1)
