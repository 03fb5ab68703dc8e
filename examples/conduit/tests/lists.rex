// Filters, paging, follows and the feed.

as = {}
for name in ["ada", "bob", "eve"] do
  user = {username: name, email: `${name}@example.test`, password: "long enough"}
  as.(name) = {authorization: `Token ${request("POST", "/api/users", {body: {user: user}}).json.user.token}`}
end

for post in [
  {by: "ada", title: "a1", tags: ["rex"]}
  {by: "bob", title: "b1", tags: ["rex", "web"]}
  {by: "ada", title: "a2", tags: ["web", "rex"]}
  {by: "eve", title: "e1", tags: ["rex:9"]}
  {by: "bob", title: "b2", tags: []}
] do
  article = {title: post.title, description: "About it", body: "Text", tagList: post.tags}
  request("POST", "/api/articles", {headers: as.(post.by), body: {article: article}})
end
for slug in ["a1", "b1"] do request("POST", `/api/articles/${slug}/favorite`, {headers: as.eve}) end
for name in ["ada", "bob", "bob"] do
  assert-equal(request("POST", `/api/profiles/${name}/follow`, {headers: as.eve}).json.profile.following, true)
end

for search, expected in {
  "": "5: b2 e1 a2 b1 a1"
  "?limit=2&offset=1": "5: e1 a2"
  "?limit=0": "5: "
  "?limit=9999": "5: b2 e1 a2 b1 a1"
  "?tag=&author=&favorited=": "5: b2 e1 a2 b1 a1"
  "?offset=9": "5: "
  "?tag=rex": "3: a2 b1 a1"
  "?tag=rex:9": "1: e1"
  "?author=ada": "2: a2 a1"
  "?author=nobody": "0: "
  "?favorited=eve": "2: b1 a1"
  "?tag=rex&author=ada&offset=1": "2: a1"
  "?tag=web&author=bob&favorited=eve": "1: b1"
  "/feed": "4: b2 a2 b1 a1"
  "/feed?limit=2&offset=1": "4: a2 b1"
} do
  page = request("GET", `/api/articles${search}`, {headers: as.eve}).json
  slugs = [article.slug for article in page.articles].join(" ")
  assert-equal([search, `${page.articlesCount}: ${slugs}`], [search, expected])
end

for search in ["?limit=-1", "?limit=many", "?offset=-1", "?tag=a&tag=b", "/feed?limit=1.5"] do
  assert-equal([search, request("GET", `/api/articles${search}`, {headers: as.eve}).status], [search, 422])
end

// A listed article is the whole one, less its body.
listed = request("GET", "/api/articles?favorited=eve", {headers: as.eve}).json.articles.0
assert-equal(listed, {...request("GET", "/api/articles/b1", {headers: as.eve}).json.article, body: none})
assert-equal([listed.favorited, listed.favoritesCount, listed.author.following], [true, 1, true])
assert-equal(request("GET", "/api/tags").json.tags, ["rex", "web", "rex:9"])

assert-equal(request("DELETE", "/api/profiles/bob/follow", {headers: as.eve}).json.profile.following, false)
assert-equal(request("GET", "/api/articles/feed", {headers: as.eve}).json.articlesCount, 2)
assert-equal(request("GET", "/api/articles/feed").status, 401)
assert-equal(request("POST", "/api/profiles/bob/follow").status, 401)
assert-equal(request("POST", "/api/profiles/nobody/follow", {headers: as.eve}).status, 404)
