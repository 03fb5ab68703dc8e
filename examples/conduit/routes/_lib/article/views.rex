// The articles that a condition picks, the newest first, as the viewer sees them in a list.
extern condition: SqlPart
extern viewer: {id: integer, *: unknown} | none
extern page: {limit: integer, offset: integer}

rows = sql`
  select slug, title, description, "tagList", "createdAt", "updatedAt", username, bio, image,
    (select count(*) from favorites where article = a.id) as fans,
    (select 1 from favorites where article = a.id and fan = ${viewer.id}) as liked,
    (select 1 from follows where author = a.author and fan = ${viewer.id}) as followed
  from articles a join users on users.id = a.author
  where ${condition} order by a.id desc limit ${page.limit} offset ${page.offset}`
[
  {
    slug: row.slug, title: row.title, description: row.description, tagList: row.tagList
    createdAt: row.createdAt, updatedAt: row.updatedAt
    favorited: row.liked and true or false, favoritesCount: row.fans, author: lib.user.profile(row)
  }
  for row in rows
]
