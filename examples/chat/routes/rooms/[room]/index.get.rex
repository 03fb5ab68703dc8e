lib.page("room", {
  title: `#${room-name}`
  room: room-name
  me: me
  rooms: [{...other, current: other.id == room} for other in lib.rooms()]
})
