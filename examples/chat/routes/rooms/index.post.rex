// Opens a room, unless there is one of that name, and goes there.

words = regex.match-all("[a-z0-9]+", isString(req.form.name).slice(0, 30).lower())
room = [word.0 for word in words].join("-")
when room == "" do
  res.abort(422, lib.page("error", {title: "A room's name needs a letter from a to z, or a digit"}))
end

db.begin()
unless lib.room-exists(room) do
  db.set(`room:${room}`, room)
  lib.say(room, config.bot, `${me} opened #${room}.`)
  events.publish("rooms", {opened: room})
end
res.redirect(`/rooms/${room}`, 303)
