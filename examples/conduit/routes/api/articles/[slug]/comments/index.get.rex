// An article's comments, newest first.

authors = {}
comments = []
for row in db.list(`comment:${id}:`) do
  comment = json.parse(row.value)
  author-key = `user:${comment.author}`
  unless authors.(author-key) do
    user = json.parse(db.get(author-key))
    following = viewer and db.get(`follows:${viewer.id}:${user.id}`) and true or false
    authors.(author-key) = {username: user.username, bio: user.bio, image: user.image, following: following}
  end
  comments.push({...comment, author: authors.(author-key)})
end

{comments: comments}
