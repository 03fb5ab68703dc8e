// Leaves the `article` that the URL names, and its key.

article-key = `article:${params.slug}`
article = json.parse(db.get(article-key))
unless article do res.abort(404, {error: "no such article"}) end
