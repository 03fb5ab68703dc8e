// The name of the room with this id, or none if there is no such room.
extern room: string

room == config.first_room or db.get(`room:${room}`)
