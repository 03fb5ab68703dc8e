// Publishes an article.

for field in ["title", "description", "body"] do
  unless sent.(field) do errors.(field) = ["can't be blank"] end
end
unless errors == {} do res.abort(422, {errors: errors}) end

id = db.incr("last-id:article")
slug = slug-stem
while true do
  when db.cas(`slug:${slug}`, none, id) do break end
  slug = `${slug-stem}-${crypto.random(3)}`
end

now = time.iso(time.now())
article = {
  id: id
  slug: slug
  title: input.title
  description: input.description
  tagList: input.tagList or []
  createdAt: now
  updatedAt: now
  author: viewer.id
}
db.set(`body:${id}`, input.body)

// Encoding keeps the tag "a:b" out of the list for "a".
for list in ["all", `author:${viewer.id}`, ...[`tag:${url.encode(tag)}` for tag in article.tagList]] do
  db.set(`list:${list}:${last-rank - id}`, id)
  db.incr(`size:${list}`)
end

// Written last, so that nobody can edit or delete half an article.
db.set(`article:${id}`, article)

res.status = 201
author = {username: viewer.username, bio: viewer.bio, image: viewer.image, following: false}
{article: {...article, id: none, body: input.body, favorited: false, favoritesCount: 0, author: author}}
