// Deletes one of the caller's own comments.

comment-id = isInteger(number.parse(params.id))
key = comment-id and `comment:${article.id}:${last-rank - comment-id}`
comment = json.parse(db.get(key))
unless comment do res.abort(404, {errors: {comment: ["not found"]}}) end
unless viewer.id == comment.author do res.abort(403, {errors: {comment: ["forbidden"]}}) end

db.delete(key)
res.status = 204
