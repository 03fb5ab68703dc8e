// Stores an article with these changes, and gives it. Call it in a transaction.
extern before: {id: integer, *: unknown}
extern changes: {*: unknown}

article = {...before, ...changes, body: none, updatedAt: time.iso(time.now())}
article.createdAt = before.createdAt or article.updatedAt
article.tagList = [tag for tag of {(tag.trim()): true for tag in article.tagList}].sort()

unless article.title == before.title do
  when before.slug do db.delete(`slug:${before.slug}`) end
  stem = [word.0 for word in regex.match-all("[\\pL\\pM\\pN]+", article.title.lower())].join("-")
  // /api/articles/feed is a route of its own.
  when stem == "" or stem == "feed" do stem = "article" end
  article.slug = stem
  while db.get(`slug:${article.slug}`) do article.slug = `${stem}-${crypto.random(3)}` end
  db.set(`slug:${article.slug}`, article.id)
end

lists = lib.article.lists(article)
for list in before.slug and lib.article.lists(before) do
  unless lists.contains(list) do lib.list.remove(list, article.id) end
end
for list in lists do lib.list.add(list, article.id) end
when changes.body do db.set(`body:${article.id}`, changes.body) end
db.set(`article:${article.id}`, article)
article
