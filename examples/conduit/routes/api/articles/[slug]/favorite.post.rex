when lib.list.add(`favorited:${viewer.id}`, article.id) do
  db.set(`fan:${id}:${viewer.id}`, viewer.id)
  db.incr(`favorites:${id}`)
end
lib.article.answer(article, viewer)
