sql`delete from favorites where article = ${article.id} and fan = ${viewer.id}`
lib.article.answer(article, viewer)
