// One whole article, as the viewer sees it.
extern article: {id: integer, *: unknown}
extern viewer: {id: integer, *: unknown} | none

{article: {...lib.article.views(sql.part`a.id = ${article.id}`, viewer, {limit: 1, offset: 0}).0, body: article.body}}
