// Changes an article's title, body or both.

when input.slug do
  unless input.slug == article.slug do res.abort(422, {error: "slug can't be changed"}) end
end

edited = {...article, ...input, updated: time.iso(time.now())}
unless db.cas(article-key, record, edited) do
  res.abort(409, {error: "another request changed the article; try again"})
end
log.info(`${key-name} edited ${article.slug}`)

edited
