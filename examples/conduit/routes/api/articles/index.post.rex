input = lib.input("article", ["title", "description", "body"])

db.begin()
article = lib.article.save({id: lib.next-id("article"), author: viewer.id}, input)
res.status = 201
lib.article.answer(article, viewer)
