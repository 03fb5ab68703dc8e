// One whole article, as the viewer sees it.
extern article: {id: integer, author: integer, *: unknown}
extern viewer: {id: integer, *: unknown} | none

{article: {...lib.article.views([article], viewer).0, body: db.get(`body:${article.id}`)}}
