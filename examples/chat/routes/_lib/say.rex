// Stores a message, sends it to all who are in the room, on any server, and gives it.
// The event is kept for pages that are offline.
extern room: string
extern from: string
extern text: string
extern key: string | none

// A UUID starts with the time, so a room's keys sort oldest first.
message = {id: time.uuid(), from: from, text: text, at: time.now(), key: key}
db.set(`message:${room}:${message.id}`, message)
events.publish(lib.channel(room), {messages: [message]}, {keep: config.keep_days * 86400})
message
