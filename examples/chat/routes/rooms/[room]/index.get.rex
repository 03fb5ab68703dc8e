lib.page("room", {
  title: `#${params.room}`
  room: params.room
  me: me
  rooms: [{name: name, current: name == params.room} for name in lib.rooms()]
})
