db.incr(`message:${event.data}`)
ws.send(event.data)
