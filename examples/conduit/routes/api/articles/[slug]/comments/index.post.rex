// Adds a comment.

unless sent.body do errors.body = ["can't be blank"] end
unless errors == {} do res.abort(422, {errors: errors}) end

now = time.iso(time.now())
comment = {id: db.incr("last-id:comment"), createdAt: now, updatedAt: now, body: input.body, author: viewer.id}
db.set(`comment:${id}:${last-rank - comment.id}`, comment)

res.status = 201
{comment: {...comment, author: {username: viewer.username, bio: viewer.bio, image: viewer.image, following: false}}}
