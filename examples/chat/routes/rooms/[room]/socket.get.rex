res.websocket("room", {
  channels: [lib.channel(room), "rooms", session]
  state: {room: room, me: me, session: session}
})
