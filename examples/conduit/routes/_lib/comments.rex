// The comments that a condition picks, the newest first, as the viewer sees them.
extern condition: SqlPart
extern viewer: {id: integer, *: unknown} | none

rows = sql`
  select c.id, "createdAt", body, username, bio, image,
    (select 1 from follows where author = c.author and fan = ${viewer.id}) as followed
  from comments c join users on users.id = c.author where ${condition} order by c.id desc`
[{id: row.id, createdAt: row.createdAt, updatedAt: row.createdAt, body: row.body, author: lib.user.profile(row)} for row in rows]
