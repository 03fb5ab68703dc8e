// Creates an article.

now = time.iso(time.now())
article = {slug: input.slug, title: input.title, body: input.body, created: now, updated: now}
unless db.cas(`article:${article.slug}`, none, article) do
  res.abort(409, {error: `the slug ${article.slug} is taken`})
end
log.info(`${key-name} created ${article.slug}`)

res.status = 201
res.headers.location = `/api/articles/${article.slug}`
article
