// Every room. Its `id` is what URLs and keys hold, and its `name` is what people see.

prefix = "room:"
[
  {id: config.first_room, name: config.first_room}
  ...[{id: row.key.slice(prefix.size), name: row.value} for row in db.list(prefix)]
]
