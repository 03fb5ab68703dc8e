// Leaves the `article` that the URL names. A change to it is all or nothing, from this read on.

unless method == "GET" do db.begin() end
id = db.get(`slug:${params.slug}`)
article = id and json.parse(db.get(`article:${id}`))
unless article do lib.refuse(404, "article", "not found") end
