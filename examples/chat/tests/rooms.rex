// Opening rooms, and the nightly clean-up.

request("POST", "/join", {form: {name: "ada", password: "long enough"}, jar: "ada"})
for attempt in 1..2 do
  assert-equal(request("POST", "/rooms", {form: {name: "Book Club!"}, jar: "ada"}).headers.location, "/rooms/book-club")
end
assert-equal(db.list("message:book-club:").size, 1)
assert-equal(request("POST", "/rooms", {form: {name: "?"}, jar: "ada"}).status, 422)
assert-equal(request("GET", "/rooms/absent", {jar: "ada"}).status, 404)

// More old messages than one batch, in a room that has no others, and one in a room that has.
db.set("room:quiet", "quiet")
for number in 1..600 do db.set(`message:quiet:${number}`, {at: 0}) end
db.set("message:book-club:0", {at: 0})
jobs.enqueue("cleanup")
run-jobs()
assert-equal(lib.rooms(), ["general", "book-club"])
assert-equal([json.parse(row.value).from for row in db.list("message:")], [config.bot, config.bot])
