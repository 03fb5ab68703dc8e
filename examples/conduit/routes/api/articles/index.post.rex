article = lib.article.save({author: viewer.id}, lib.input("article", ["title", "description", "body"]))
res.status = 201
lib.article.answer(article, viewer)
