// Stores a message, and sends it to all who are in the room, on any server.
// Call it in a transaction, so that it does both or neither.
extern room: string
extern from: string
extern text: string

// A UUID starts with the time, so a room's keys sort oldest first.
message = {id: time.uuid(), from: from, text: text, at: time.now()}
db.set(`message:${room}:${message.id}`, message)
events.publish(`room:${room}`, {messages: [message]})
