// Finds the article that the URL names. Leaves it as stored in `article` and `record`,
// and as the caller sees it in `view`.

id = db.get(`slug:${params.slug}`)
record = id and db.get(`article:${id}`)
article = isObject(json.parse(record))
unless article do res.abort(404, {errors: {article: ["not found"]}}) end

rank = last-rank - article.id
favorite-key = viewer and `list:favorited:${viewer.id}:${rank}`
author = json.parse(db.get(`user:${article.author}`))
view = {
  ...article,
  id: none
  body: db.get(`body:${id}`)
  favorited: db.get(favorite-key) and true or false
  favoritesCount: number.parse(db.get(`favorites:${id}`)) or 0
  author: {
    username: author.username
    bio: author.bio
    image: author.image
    following: viewer and db.get(`follows:${viewer.id}:${author.id}`) and true or false
  }
}
