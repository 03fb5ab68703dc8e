db.delete(article-key)
log.info(`${key-name} deleted ${article.slug}`)

res.status = 204
