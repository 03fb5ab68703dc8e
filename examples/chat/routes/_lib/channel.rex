// The channel of a room's messages. An id can be longer than a channel's name may be, so it is hashed.
extern room: string

`room:${crypto.hash("sha256", room)}`
