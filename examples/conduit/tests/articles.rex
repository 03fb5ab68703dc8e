// Writing, editing and deleting articles, with their comments and favourites.

as = {}
for name in ["ada", "bob"] do
  user = {username: name, email: `${name}@example.test`, password: "long enough"}
  as.(name) = {authorization: `Token ${request("POST", "/api/users", {body: {user: user}}).json.user.token}`}
end

draft = {title: "Notes on the Engine!", description: "A sketch", body: "It weaves.", tagList: ["maths", "art", "art"]}
assert-equal(request("POST", "/api/articles", {body: {article: draft}}).status, 401)
for bad in [{title: ""}, {body: null}, {tagList: "art"}, {tagList: [1]}] do
  answer = request("POST", "/api/articles", {headers: as.ada, body: {article: {...draft, ...bad}}})
  assert-equal([answer.status, [field for field of answer.json.errors]], [422, [field for field of bad]])
end

created = request("POST", "/api/articles", {headers: as.ada, body: {article: draft}})
assert-equal(created.status, 201)
assert-equal({...created.json.article, createdAt: none, updatedAt: none}, {
  ...draft,
  slug: "notes-on-the-engine"
  tagList: ["art", "maths"]
  favorited: false
  favoritesCount: 0
  author: {username: "ada", bio: null, image: null, following: false}
})
address = "/api/articles/notes-on-the-engine"
assert-equal(request("GET", address).json, created.json)

// Doing either twice counts once.
for method, count in {POST: 1, DELETE: 0} do
  for attempt in 1..2 do
    article = request(method, `${address}/favorite`, {headers: as.bob}).json.article
    assert-equal([article.favorited, article.favoritesCount], [count == 1 and true or false, count])
  end
end
request("POST", `${address}/favorite`, {headers: as.bob})
assert-equal(request("GET", address, {headers: as.bob}).json.article.favorited, true)
assert-equal(request("GET", address, {headers: as.ada}).json.article.favorited, false)

comments = `${address}/comments`
first = request("POST", comments, {headers: as.bob, body: {comment: {body: "First"}}}).json.comment
second = request("POST", comments, {headers: as.ada, body: {comment: {body: "Second"}}}).json.comment
assert-equal(request("GET", comments).json, {comments: [second, first]})
assert-equal(request("POST", comments, {headers: as.bob, body: {comment: {}}}).status, 422)
assert-equal(request("DELETE", `${comments}/${first.id}`, {headers: as.ada}).status, 403)
assert-equal(request("DELETE", `${comments}/${first.id}`, {headers: as.bob}).status, 204)
assert-equal(request("DELETE", `${comments}/${first.id}`, {headers: as.bob}).status, 404)
assert-equal(request("DELETE", `${comments}/first`, {headers: as.bob}).status, 404)

// A new title moves the article, and its comments and favourites go with it.
edit = {article: {title: "Note G", tagList: ["maths", "loops"]}}
assert-equal(request("PUT", address, {headers: as.bob, body: edit}).status, 403)
assert-equal(request("PUT", address, {headers: as.ada, body: {article: {tagList: null}}}).status, 422)
edited = request("PUT", address, {headers: as.ada, body: edit}).json.article
assert-equal([edited.slug, edited.body, edited.favoritesCount], ["note-g", draft.body, 1])
assert-equal(request("GET", address).status, 404)
address = "/api/articles/note-g"
assert-equal(request("GET", `${address}/comments`).json, {comments: [second]})
assert-equal(request("GET", "/api/tags").json, {tags: ["loops", "maths"]})
edited = request("PUT", address, {headers: as.ada, body: {article: {body: "It loops."}}}).json
assert-equal([edited.article.slug, edited.article.body], ["note-g", "It loops."])
assert-equal(request("GET", address).json, edited)

// Deleting leaves nothing behind.
assert-equal(request("DELETE", address, {headers: as.bob}).status, 403)
assert-equal(request("DELETE", address, {headers: as.ada}).status, 204)
assert-equal(request("GET", address).status, 404)
assert-equal(request("GET", "/api/tags").json, {tags: []})
assert-equal([sql`select * from comments`, sql`select * from favorites`], [[], []])

// Every title gets a slug of its own that leads back to it.
for title in ["Twin", "Twin", "Feed", "Comments", "???"] do
  article = request("POST", "/api/articles", {headers: as.ada, body: {article: {...draft, title: title}}}).json.article
  edited = request("PUT", `/api/articles/${article.slug}`, {headers: as.ada, body: {article: {title: title}}}).json
  assert-equal([edited.article.slug, edited.article.title], [article.slug, title])
  assert-equal(request("GET", `/api/articles/${article.slug}`).json, edited)
end
assert-equal(sql`select id from articles`.size, 5)

// A slug keeps the letters of any script, and a new article may have null for its tags.
foreign = {...draft, title: "Ça va — Привет, 世界!", tagList: null}
article = request("POST", "/api/articles", {headers: as.ada, body: {article: foreign}}).json.article
assert-equal([article.slug, article.tagList], ["ça-va-привет-世界", []])
comments = `/api/articles/${url.encode(article.slug)}/comments`
assert-equal(request("POST", comments, {headers: as.bob, body: {comment: {body: "Oui"}}}).json.comment.body, "Oui")
