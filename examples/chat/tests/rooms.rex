// Opening rooms, and the nightly clean-up.

request("POST", "/join", {form: {name: "ada", password: "long enough"}, jar: "ada"})
for name in ["Book Club", " book  club "] do
  assert-equal(request("POST", "/rooms", {form: {name: name}, jar: "ada"}).headers.location, "/rooms/book-club")
end
assert-equal(db.list("message:book-club:").size, 1)
before = db.list("")
assert-equal(request("POST", "/rooms", {form: {name: "?"}, jar: "ada"}).status, 422)
assert-equal(request("GET", "/rooms/absent", {jar: "ada"}).status, 404)
assert-equal(db.list(""), before)

// More old messages than one batch, in a room that has no others, and one in a room that has.
db.set("room:quiet", "quiet")
for number in 1..600 do db.set(`message:quiet:${number}`, {at: 0}) end
db.set("message:book-club:0", {at: 0})
jobs.enqueue("cleanup")
run-jobs()
assert-equal([room.name for room in lib.rooms()], ["general", "Book Club"])
assert-equal([json.parse(row.value).from for row in db.list("message:")], [config.bot, config.bot])

// Each name is a room of its own, with only its own messages.
for name in ["Café", "Caf", "C", "C++", "C#", "c:", "日本語", ".NET", "_x", "100%", "why?", "a/../b", "index", ["🦖" for n in 1..30].join("")] do
  address = request("POST", "/rooms", {form: {name: name}, jar: "ada"}).headers.location
  assert(request("GET", address, {jar: "ada"}).body.contains(`<h1>${html.escape(name)}</h1>`), `${name} has a page`)
  assert-equal([message.text for message in request("GET", `${address}/messages`, {jar: "ada"}).json], [`ada opened #${name}.`])
  assert-equal(request("GET", `${address}/socket`, {headers: {upgrade: "websocket"}, jar: "ada"}).status, 101)
end
