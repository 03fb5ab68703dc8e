// Leaves the `article` that the URL names.

article = sql`select * from articles where slug = ${params.slug}`.0
unless article do lib.refuse(404, "article", "not found") end
