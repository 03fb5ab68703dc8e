unless viewer.id == article.author do lib.refuse(403, "article", "forbidden") end
changes = lib.input("article")
when changes.tagList == null do lib.refuse(422, "tagList", "must be a list") end
lib.article.answer(lib.article.save(article, changes), viewer)
