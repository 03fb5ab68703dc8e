// Opens a room, unless there is one of that name in any letter case, and goes there.

name = regex.replace("[\\s\\p{Cc}]+", isString(req.form.name) or "", " ").trim()
unless name.size <= 30 and regex.match("[\\pL\\pN\\p{So}]", name) do
  res.abort(422, lib.page("error", {title: "A room's name is up to 30 characters, with a letter, a digit or an emoji"}))
end
// Encoded, an id is safe in a URL, and has no colon to run into the rest of a key.
room = url.encode(regex.replace("[ /\\\\]", name.lower(), "-"))

unless lib.room-name(room) do
  db.set(`room:${room}`, name)
  lib.say(room, config.bot, `${me} opened #${name}.`)
  events.publish("rooms", {rooms: [{id: room, name: name}]})
end
res.redirect(`/rooms/${room}`, 303)
