// Deletes an article with its comments, its favourites and its place in every list.

unless viewer.id == article.author do lib.refuse(403, "article", "forbidden") end

for list in lib.article.lists(article) do lib.list.remove(list, article.id) end
for fan in db.list(`fan:${id}:`) do
  lib.list.remove(`favorited:${fan.value}`, article.id)
  db.delete(fan.key)
end
for comment in db.list(`comment:${id}:`) do db.delete(comment.key) end
for key in [`slug:${article.slug}`, `favorites:${id}`, `body:${id}`, `article:${id}`] do db.delete(key) end

res.status = 204
