extern room: string

room == config.first_room or db.get(`room:${room}`)
