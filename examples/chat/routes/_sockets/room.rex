// Runs for each message that a page sends: the text that its user typed.

room = event.state.room
me = event.state.me
unless db.get(event.state.session) and lib.room-exists(room) do
  return ws.close(4000, "signed out, or the room is gone")
end

text = isString(event.data).trim()
unless text.size > 0 <= config.max_message do
  return ws.send({problem: `A message is 1 to ${config.max_message} characters.`})
end
when db.incr(`sent:${me}`, 1, {ttl: 60}) > config.messages_per_minute do
  return ws.send({problem: "That was too many messages. Please wait a minute."})
end

db.begin()
lib.say(room, me, text)
