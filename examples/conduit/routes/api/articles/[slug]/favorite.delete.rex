when lib.list.remove(`favorited:${viewer.id}`, article.id) do
  db.delete(`fan:${id}:${viewer.id}`)
  db.incr(`favorites:${id}`, -1)
end
lib.article.answer(article, viewer)
