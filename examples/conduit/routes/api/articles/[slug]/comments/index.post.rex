comment = {...lib.input("comment", ["body"]), article: article.id, author: viewer.id, createdAt: time.iso(time.now())}
id = sql`insert into comments ${sql.rows([comment])} returning id`.0.id
res.status = 201
{comment: lib.comments(sql.part`c.id = ${id}`, viewer).0}
