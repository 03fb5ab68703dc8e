// Changes an article's title, body or both.

when input.slug do
  unless input.slug == article.slug do res.abort(422, {error: "slug can't be changed"}) end
end

edited = {...article, ...input, updated: time.iso(time.now())}
db.set(article-key, edited)
log.info(`${key-name} edited ${article.slug}`)

edited
