// A refusal drops the transaction, and so puts the comment back.
comment = json.parse(db.take(`comment:${article.id}:${params.id}`))
unless comment do lib.refuse(404, "comment", "not found") end
unless viewer.id == comment.author do lib.refuse(403, "comment", "forbidden") end

res.status = 204
