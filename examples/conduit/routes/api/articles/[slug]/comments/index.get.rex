comments = [json.parse(row.value) for row in db.list(`comment:${id}:`, {reverse: true})]
authors = lib.user.profiles([comment.author for comment in comments], viewer)
{comments: [{...comment, author: authors.(comment.author)} for comment in comments]}
