// Keys, validation, paging and an article's whole life.

db.set(`key:${crypto.hash("sha256", "test key")}`, "tests")
keyed = {authorization: "Bearer test key"}
draft = {slug: "first-steps", title: "First steps", body: "Some **bold** text."}

for stranger in [{}, {authorization: "Bearer wrong"}, {authorization: "test key"}] do
  assert-equal(request("POST", "/api/articles", {headers: stranger, body: draft}).status, 401)
end

assert-equal(request("POST", "/api/articles", {headers: keyed, body: "{oops"}).status, 400)
assert-equal(request("POST", "/api/articles", {headers: keyed, body: {...draft, title: none}}).status, 422)
for slug in ["", "Upper", "a b", "a/b", "a:b", "-a", "a--b", "é", 7, ["a" for i in 1..81].join("")] do
  answer = request("POST", "/api/articles", {headers: keyed, body: {...draft, slug: slug}})
  assert-equal([slug, answer.status], [slug, 422])
end
assert-equal([row.value for row in db.list("")], ["tests"])

created = request("POST", "/api/articles", {headers: keyed, body: draft})
assert-equal(created.status, 201)
address = created.headers.location
assert-equal(request("GET", address, {headers: keyed}).json, created.json)
before = db.list("")
assert-equal(request("POST", "/api/articles", {headers: keyed, body: {...draft, title: "Other"}}).status, 409)
assert-equal(db.list(""), before)
assert(request("GET", "/articles/first-steps").body.contains("<strong>bold</strong>"), "the article has a page")
assert(request("GET", "/").body.contains(`<time datetime="${created.json.created.slice(0, 10)}">`), "the home page has its date")

edited = request("PUT", address, {headers: keyed, body: {title: "Next steps"}}).json
assert-equal([edited.title, edited.body], ["Next steps", draft.body])
before = db.list("")
assert-equal(request("PUT", address, {headers: keyed, body: {slug: "moved"}}).status, 422)
for method, target in {POST: "/api/articles", PUT: address} do
  for wrong in [false, true, null, 0, []] do
    assert-equal(request(method, target, {headers: keyed, body: json.stringify(wrong)}).status, 400)
    for field of draft do
      answer = request(method, target, {headers: keyed, body: {...draft, (field): wrong}})
      assert-equal([answer.status, answer.json.error.split(" ").0], [422, field])
    end
  end
end
assert-equal(request("GET", address, {headers: keyed}).json, edited)
assert-equal(db.list(""), before)

assert-equal(request("DELETE", address, {headers: keyed}).status, 204)
assert-equal(request("GET", address, {headers: keyed}).status, 404)
assert-equal(request("GET", "/api/absent", {headers: keyed}).json, {error: "not found"})

// A full page of the longest articles stays within the gas limit.
longest = ["🦖" for i in 1..config.max_length.body].join("")
for i in 10..30 do
  db.set(`article:n${i}`, {...created.json, slug: `n${i}`, body: longest})
end
first = request("GET", "/api/articles", {headers: keyed}).json
assert-equal([first.articles.size, first.next], [20, "n29"])
last = request("GET", `/api/articles?after=${first.next}`, {headers: keyed}).json
assert-equal([last.articles.0.slug, last.next], ["n30", null])
assert(request("GET", "/").body.contains("/?after=n29"), "the home page links to the next one")
