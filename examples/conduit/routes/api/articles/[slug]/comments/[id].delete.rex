id = isInteger(number.parse(params.id)) < 2147483648
comment = sql`select id, author from comments where id = ${id} and article = ${article.id}`.0
unless comment do lib.refuse(404, "comment", "not found") end
unless viewer.id == comment.author do lib.refuse(403, "comment", "forbidden") end

sql`delete from comments where id = ${comment.id}`
res.status = 204
