// Joining, the welcome, and signing in and out.

ada = {name: "Ada", password: "long enough"}
assert-equal(request("GET", "/rooms/general").headers.location, "/sign-in")
assert-equal(request("GET", "/rooms/general/socket").headers.location, "/sign-in")

for change in [{name: "a"}, {name: "<b>ada"}, {password: "short"}] do
  assert-equal(request("POST", "/join", {form: {...ada, ...change}}).status, 422)
end
assert-equal(db.list(""), [])
assert-equal(request("POST", "/join", {form: ada, jar: "ada"}).status, 303)
assert(request("GET", "/rooms/general", {jar: "ada"}).body.contains("<b>ada</b>"), "she is signed in")

// A refusal stores nothing but the count of guesses, and starts no job.
before = db.list("")
for name in ["ADA", config.bot] do
  answer = request("POST", "/join", {form: {name: name, password: "someone else's"}})
  assert-equal([answer.status, answer.body.contains("is taken")], [409, "is taken"])
end
assert-equal([unless row.key.starts-with("sign-ins:") do row end for row in db.list("")], before)
// A double click sends the form again.
assert-equal(request("POST", "/join", {form: ada, jar: "twice"}).status, 303)
assert-equal(request("GET", "/rooms/general", {jar: "twice"}).status, 200)
request("POST", "/sign-out", {jar: "twice"})
assert-equal(run-jobs(), 1)
assert-equal([json.parse(row.value).text for row in db.list("message:")], ["Welcome, @ada! Pull up a chair."])

assert-equal(request("POST", "/sign-out", {jar: "ada"}).status, 303)
assert-equal(db.list("session:"), [])
assert-equal(request("POST", "/sign-in", {form: {...ada, password: "not the one"}, jar: "ada"}).status, 401)
assert-equal(db.list("session:"), [])
assert-equal(request("GET", "/rooms/general", {jar: "ada"}).status, 303)
assert-equal(request("POST", "/sign-in", {form: ada, jar: "ada"}).status, 303)
assert-equal(request("GET", "/rooms/general", {jar: "ada"}).status, 200)

// Joining is no way around the limit on guesses.
guesses = [request("POST", "/join", {form: {...ada, password: `guess number ${n}`}}).status for n in 1..8]
assert-equal([guesses.0, guesses.7], [409, 429])
