unless viewer.id == article.author do lib.refuse(403, "article", "forbidden") end

// Its comments, favourites and tags go with it.
sql`delete from articles where id = ${article.id}`
res.status = 204
