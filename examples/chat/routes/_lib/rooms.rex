// The name of every room.

[config.first_room, ...[row.value for row in db.list("room:")]]
