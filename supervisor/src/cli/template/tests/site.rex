// Run with `rex-supervisor test`. Each file gets a fresh, empty database.
home = request("GET", "/?name=Rex")
assert-equal(home.status, 200)
assert(home.body.contains("Hello, Rex"), "the home page greets its visitor")

assert-equal(request("GET", "/api/visits").json, {visits: 1})
assert-equal(request("POST", "/api/visits").status, 405)

missing = request("GET", "/nowhere", {headers: {accept: "text/html"}})
assert-equal(missing.status, 404)
assert(missing.body.contains("no such page"), "_error.rex writes the page for a 404")
