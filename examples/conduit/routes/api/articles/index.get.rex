// A page of articles, newest first, without their bodies.

when query.feed do
  unless viewer do res.abort(401, unauthorized) end
end

limit = number.parse(isString(query.limit or "20"))
offset = number.parse(isString(query.offset or "0"))
unless isInteger(limit) >= 0 do errors.limit = ["must be a whole number, 0 or more"] end
unless isInteger(offset) >= 0 do errors.offset = ["must be a whole number, 0 or more"] end
for name in ["tag", "author", "favorited"] do
  when isArray(query.(name)) do errors.(name) = ["may be given only once"] end
end
unless errors == {} do res.abort(422, {errors: errors}) end
limit = math.min(limit, 500)

// Each filter names a list of article ids. An empty one is ignored.
filters = [
  query.(name).size > 0 and `${name}:${db.get(`username:${query.(name).lower()}`) or "nobody"}`
  for name in ["author", "favorited"]
]
when query.tag.size > 0 do filters.push(`tag:${url.encode(query.tag)}`) end

when filters.size > 1 do
  // An article has to be in every list, so they are read whole.
  hits = {}
  for list in filters do
    for row in db.list(`list:${list}:`) do hits.(row.value) = (hits.(row.value) or 0) + 1 end
  end
  ids = [count == filters.size and id for id, count in hits]
  total = ids.size
else
  // One list, or one for each followed author, read only as far as the page ends.
  lists = [filters.0 or "all"]
  when query.feed do
    lists = [`author:${row.value}` for row in db.list(`follows:${viewer.id}:`)]
  end
  ids = []
  total = 0
  for list in lists do
    size = number.parse(db.get(`size:${list}`))
    unless size > 0 do continue end
    total += size
    when limit == 0 do continue end
    for row in db.list(`list:${list}:`, {limit: math.min(offset + limit, size)}) do
      ids.push(number.parse(row.value))
    end
  end
  when lists.size > 1 do ids = ids.sort().reverse() end
end

authors = {}
articles = []
for id in ids.slice(offset).slice(0, limit) do
  article = isObject(json.parse(db.get(`article:${id}`)))
  unless article do continue end // It is being published or deleted right now.

  author-key = `user:${article.author}`
  unless authors.(author-key) do
    user = json.parse(db.get(author-key))
    following = viewer and db.get(`follows:${viewer.id}:${user.id}`) and true or false
    authors.(author-key) = {username: user.username, bio: user.bio, image: user.image, following: following}
  end

  articles.push({
    ...article,
    id: none
    favorited: viewer and db.get(`list:favorited:${viewer.id}:${last-rank - article.id}`) and true or false
    favoritesCount: number.parse(db.get(`favorites:${id}`)) or 0
    author: authors.(author-key)
  })
end

{articles: articles, articlesCount: total}
