// The socket has joined its channels by now, so no message falls between the history and the rest.
// One may come both ways, and the page shows it once.

rows = db.list(`message:${event.state.room}:`, {reverse: true, limit: config.history})
ws.send({opened-at: time.now(), rooms: lib.rooms(), messages: [json.parse(row.value) for row in rows]})
