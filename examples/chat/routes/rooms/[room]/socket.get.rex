res.websocket("room", {
  channels: [`room:${params.room}`, "rooms", session]
  state: {room: params.room, me: me, session: session}
})
