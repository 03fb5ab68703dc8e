// Deletes an article with its comments, its favourites and its place in every list.

unless viewer.id == article.author do res.abort(403, {errors: {article: ["forbidden"]}}) end

// Only the request that wins this swap cleans up, so each count falls once.
unless db.cas(`article:${id}`, record, "deleting") do
  res.abort(409, {errors: {article: ["was changed by another request; try again"]}})
end

for list in ["all", `author:${viewer.id}`, ...[`tag:${url.encode(tag)}` for tag in article.tagList]] do
  db.delete(`list:${list}:${rank}`)
  db.incr(`size:${list}`, -1)
end

for fan in db.list(`fan:${id}:`) do
  list = `favorited:${fan.value}`
  when db.cas(`list:${list}:${rank}`, id, "removing") do
    db.delete(`list:${list}:${rank}`)
    db.incr(`size:${list}`, -1)
  end
  db.delete(fan.key)
end

for comment in db.list(`comment:${id}:`) do db.delete(comment.key) end
for key in [`slug:${article.slug}`, `favorites:${id}`, `body:${id}`, `article:${id}`] do db.delete(key) end

res.status = 204
