text = lib.input("comment", ["body"]).body
now = time.iso(time.now())
comment = {id: lib.next-id("comment"), createdAt: now, updatedAt: now, body: text, author: viewer.id}
db.set(`comment:${id}:${comment.id}`, comment)

res.status = 201
{comment: {...comment, author: lib.user.profiles([viewer.id], viewer).(viewer.id)}}
