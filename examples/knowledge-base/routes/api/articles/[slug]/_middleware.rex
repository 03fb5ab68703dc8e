// Finds the article that the URL names. Leaves its key, its stored text and its fields.

article-key = `article:${params.slug}`
record = db.get(article-key)
article = json.parse(record)
unless article do res.abort(404, {error: "no such article"}) end
