// The socket has joined its channels by now, so no message falls between the history and the rest.
// One may come both ways, and the page shows it once.

// The page asks for the events after this one when it next has to catch up.
last-event = events.since(lib.channel(event.state.room), none, {reverse: true, limit: 1}).0.id or "0"
rows = db.list(`message:${event.state.room}:`, {reverse: true, limit: config.history})
ws.send({last-event: last-event, rooms: lib.rooms(), messages: [json.parse(row.value) for row in rows]})
