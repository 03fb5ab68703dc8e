// Runs for each message that a page sends: {key, text}.

unless db.get(event.state.session) and lib.room-name(event.state.room) do
  return ws.close(4000, "signed out, or the room is gone")
end

sent = json.parse(isString(event.data))
unless regex.match("^[0-9a-f]{32}$", isString(sent.key)) and isString(sent.text) do
  return ws.close(4000, "expected {key, text}")
end
ws.send(lib.receive(event.state.room, event.state.me, sent.key, sent.text))
