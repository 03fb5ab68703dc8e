// Leaves the `article` that the URL names, and its key.

// Of two edits at the same moment, the second then starts again from the result of the first.
unless method == "GET" do db.begin() end
article-key = `article:${params.slug}`
article = json.parse(db.get(article-key))
unless article do res.abort(404, {error: "no such article"}) end
